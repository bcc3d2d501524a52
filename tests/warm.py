"""What the fork server does once, so that no process that a test starts need do it again."""

import contextlib
import io
import tempfile

from bdris_agents.commands.train import main
from helpers import TINY, blank_picture
from matplotlib.figure import Figure

Figure.savefig = blank_picture
with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
    main([*TINY["dqn"], "--steps", "64", "--out", folder])
