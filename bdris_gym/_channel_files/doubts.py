"""What looks wrong in a channel file that can still be used."""

from .._settings.scenario import Scenario
from .contents import ChannelFile


def doubts(file: ChannelFile, scenario: Scenario) -> list[str]:
    """Every doubt about the file, each a sentence that names the cause and the mend."""
    return list(file.doubts)
