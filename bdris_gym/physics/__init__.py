"""The physics, as functions on arrays whose leading axis counts coherence blocks.

Shapes use the paper's symbols: T blocks, N_T antennas, L = N_T beams, M elements in G groups of
G_M, C codewords. Received signals are divided by the noise's standard deviation, so every power
is a ratio to the noise power.
"""

from .beam_training import Sweep, throughput
from .codebooks import ArrayCodebook, Codebook, SteeredCodebook
from .draws import Streams
from .links import Channels, Links
from .optimiser import closed_form, optimise, optimise_diagonal, within_span
from .panel import Panel, at_ports
from .radio import Radio, best_states
from .reward import Reward, make_reward
from .search import Effort
from .starts import some_starts
from .sum_rate import adjoint, held, rzf, user_rates
from .wiring import Dense

__all__ = [
    "ArrayCodebook",
    "Channels",
    "Codebook",
    "Dense",
    "Effort",
    "Links",
    "Panel",
    "Radio",
    "Reward",
    "SteeredCodebook",
    "Streams",
    "Sweep",
    "adjoint",
    "at_ports",
    "best_states",
    "closed_form",
    "held",
    "make_reward",
    "optimise",
    "optimise_diagonal",
    "rzf",
    "some_starts",
    "throughput",
    "user_rates",
    "within_span",
]
