"""From a user's matrix Θ, and precoder, to the action that stands for them, if there is one."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...settings.keys import ScenarioKeys
from .faults import Panel
from .unitary import TOLERANCE, adjoint
from .wiring import MAX_ACTION, Sparse, by_group, make_wiring


def action_for(design: Any, scenario: ScenarioKeys, author: str) -> np.ndarray:
    """For a Θ or, with `precoder=action`, for (Θ, W). An error's message names their `author`."""
    shape = scenario.num_antennas, scenario.num_receivers
    is_pair = isinstance(design, tuple) and len(design) == 2 and not np.isscalar(design[1])
    if scenario.takes_precoder and not is_pair:
        raise InputError(
            f"With precoder=action, {author} must return the pair (Θ, W), with the {shape} "
            "precoder W. To leave W to the env, set precoder=wmmse."
        )
    parts = [("Θ", _panel_action), ("W", _precoder_action)][: 1 + scenario.takes_precoder]
    actions = []
    for (name, action_of), given in zip(parts, design if parts[1:] else [design], strict=True):
        try:
            actions.append(action_of(given, scenario))
        except InputError as error:
            hint = " For a pair (Θ, W), set precoder=action." * (is_pair and not parts[1:])
            raise InputError(f"The {name} of {author} {error}{hint}") from None
    return np.concatenate(actions)


def _precoder_action(given: Any, scenario: ScenarioKeys) -> np.ndarray:
    W, shape = _numbers(given), (scenario.num_antennas, scenario.num_receivers)
    if W.shape != shape and (*W.shape, 1) != shape:
        raise InputError(
            f"has the shape {W.shape}. Return {shape}, with a row for each antenna of the BS and a "
            "column for each stream."
        )
    if not W.any():
        raise InputError("is zero, and so cannot be scaled to the BS's power. Return any other.")
    return np.ascontiguousarray(W / abs(W).max()).ravel().view(float)


def _panel_action(theta: Any, scenario: ScenarioKeys) -> np.ndarray:
    ports, size = scenario.faces * scenario.num_elements, scenario.faces * scenario.group_size
    wiring = make_wiring(ports, size, scenario.wiring, scenario.wiring_degree, scenario.reciprocal)
    blocks = _in_groups(_numbers(theta), ports, size, scenario)
    if scenario.min_amplitude < 1:  # Θ may be given as the elements apply it
        applied = Panel(scenario).elements(np.angle(blocks))[0]
        blocks = np.where(abs(blocks - applied) <= TOLERANCE, np.exp(1j * np.angle(blocks)), blocks)
    if (error := abs(adjoint(blocks) @ blocks - np.eye(size)).max()) > TOLERANCE:
        raise InputError(
            f"is not unitary: ΘᴴΘ is {error:.2g} from I. Use exp(1j * phases) for a diagonal, or "
            "bdris_gym.toolbox.nearest_unitary for blocks."
        )
    if wiring.reciprocal and abs(blocks - blocks.swapaxes(1, 2)).max() > TOLERANCE:
        raise InputError(
            "is not symmetric, as a reciprocal panel needs. Use "
            "bdris_gym.toolbox.nearest_unitary(blocks, symmetric=True)."
        )
    if isinstance(wiring, Sparse):
        return _susceptance_action(blocks, wiring, scenario)
    return wiring.actions(blocks[None])[0].clip(-1, 1)


def _numbers(theta: Any) -> np.ndarray:
    try:
        values = np.asarray(theta.numpy(force=True) if hasattr(theta, "detach") else theta)
    except ValueError:  # parts of unequal shapes
        values = np.asarray(None)
    if values.dtype.kind not in "iufc":
        raise InputError(f"is a {type(theta).__name__}. Return it as an array of numbers.")
    if not np.isfinite(values).all():
        raise InputError("holds NaN or infinity. Look for a division by zero.")
    return values.astype(complex)


def _in_groups(theta: np.ndarray, ports: int, size: int, scenario: ScenarioKeys) -> np.ndarray:
    """(G, size, size) blocks, from a diagonal, a whole matrix, or blocks of any size."""
    theta = theta.ravel() if theta.shape in ((ports, 1), (1, ports)) else theta
    given = theta[:, None, None] if theta.ndim == 1 else theta[None] if theta.ndim == 2 else theta
    if given.ndim != 3 or given.shape[1] != given.shape[2] or len(given) * given.shape[1] != ports:
        faces = " In hybrid mode each element has two ports." * (scenario.faces > 1)
        raise InputError(
            f"has the shape {theta.shape}. Return the ({ports}, {ports}) matrix, its "
            f"({ports // size}, {size}, {size}) blocks, or its ({ports},) diagonal.{faces}"
        )
    if given.shape[1] == size:
        return given
    block, row, column = np.indices(given.shape)
    group, row = np.divmod(block * given.shape[1] + row, size)
    other, column = np.divmod(block * given.shape[1] + column, size)
    inside = group == other
    if abs(given[~inside]).max(initial=0) > TOLERANCE:
        raise InputError(
            f"connects elements of different groups, which group_size={scenario.group_size} does "
            "not allow. Design it for scenario.group_size, or set group_size=all."
        )
    blocks = np.zeros((ports // size, size, size), complex)
    blocks[group[inside], row[inside], column[inside]] = given[inside]
    return blocks


def _susceptance_action(blocks: np.ndarray, wiring: Sparse, scenario: ScenarioKeys) -> np.ndarray:
    """X = −j(I + Θ)⁻¹(I − Θ) where the wiring allows it, if that gives Θ again."""
    identity = np.eye(wiring.group_size)
    # The eigenvalue −1 would take an infinite susceptance, so such a block is turned a little.
    singular = np.linalg.svd(identity + blocks, compute_uv=False)[:, -1:, None] < 1e-9
    turned = blocks * np.exp(1e-4j * singular)
    X = np.linalg.solve(identity + turned, identity - turned).imag
    action = (np.arctan(X[:, *wiring.entries]) / (np.pi / 2)).clip(-MAX_ACTION, MAX_ACTION).ravel()
    rows = np.tile(identity.astype(complex), (1, 1, wiring.groups))
    realised = by_group(wiring.reflect(action[None], rows)[0], wiring.groups)[0]
    if abs(realised - blocks).max() > 10 * TOLERANCE:
        raise InputError(
            f"needs connections that wiring={scenario.wiring} with wiring_degree="
            f"{scenario.wiring_degree} lacks. Make it by bdris_gym.toolbox.scattering_matrix, from "
            "an X that is zero outside toolbox.wiring_pattern."
        )
    return action
