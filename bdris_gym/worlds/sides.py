"""Nothing is left to warn of here: see flaws.py."""

from .scenarios import Scenario


def warn_of_sides(scenario: Scenario) -> list[str]:
    return []
