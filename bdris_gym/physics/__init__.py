"""The physics, as functions on arrays whose leading axis counts coherence blocks.

Shapes use the paper's symbols: T blocks, N_T antennas, L = N_T beams, M elements in G groups of
G_M, C codewords. Received signals are divided by the noise's standard deviation, so every power
is a ratio to the noise power.
"""

from .beam_training import Sweep, throughput
from .codebooks import ArrayCodebook
from .draws import Streams
from .links import Channels
from .panel import Panel
from .radio import Radio, best_states
from .sum_rate import climb, closed_form, effective_channel, user_rates

__all__ = [
    "ArrayCodebook",
    "Channels",
    "Panel",
    "Radio",
    "Streams",
    "Sweep",
    "best_states",
    "climb",
    "closed_form",
    "effective_channel",
    "throughput",
    "user_rates",
]
