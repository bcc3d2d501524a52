"""The physics, as functions on arrays whose leading axis counts coherence blocks.

    links        the three links of a block, and the model that draws them
    panel        what its matrix Θ can be: unitary blocks, wirings and faults
    one_user     the paper's protocols
    multi_user   the rates of several users, and the search for their best panel

Each folder's files hold its equations. What is tuned for speed lies in its `loops`, which a reader
can pass over.

Shapes use the paper's symbols: T blocks, N_T antennas, L = N_T beams, M elements in G groups of
G_M, C codewords. Received signals are divided by the noise's standard deviation, so every power
is a ratio to the noise power.
"""

from .links.channels import Channels, Links
from .links.loops.gaussians import gaussians, seeded_states
from .links.streams import Streams
from .multi_user.optimiser import closed_form, optimise, optimise_diagonal, within_span
from .multi_user.precoders import Served, held, rzf, user_rates
from .multi_user.reward import Reward, make_reward
from .multi_user.robust import robust
from .multi_user.search import Effort
from .multi_user.starts import some_starts
from .one_user.beam_training import Sweep, throughput
from .one_user.codebooks import ArrayCodebook, Codebook, SteeredCodebook, as_played
from .one_user.loops.bounds import best_states
from .one_user.loops.rays import array_factor, matched_filter
from .one_user.memory import BEAM_SMOOTHING, PanelMemory
from .one_user.radio import Radio
from .one_user.steered import MAX_REPEATS, steered_panels
from .panel.actions import action_for
from .panel.faults import Panel, at_ports
from .panel.unitary import adjoint
from .panel.wiring import Dense

__all__ = [
    "BEAM_SMOOTHING",
    "MAX_REPEATS",
    "ArrayCodebook",
    "Channels",
    "Codebook",
    "Dense",
    "Effort",
    "Links",
    "Panel",
    "PanelMemory",
    "Radio",
    "Reward",
    "Served",
    "SteeredCodebook",
    "Streams",
    "Sweep",
    "action_for",
    "adjoint",
    "array_factor",
    "as_played",
    "at_ports",
    "best_states",
    "closed_form",
    "gaussians",
    "held",
    "make_reward",
    "matched_filter",
    "optimise",
    "optimise_diagonal",
    "robust",
    "rzf",
    "seeded_states",
    "some_starts",
    "steered_panels",
    "throughput",
    "user_rates",
    "within_span",
]
