"""Panels that raise a `Reward`, for links that are known: a closed form, and a search."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..links.channels import Links
from ..panel.unitary import adjoint
from ..panel.wiring import Dense, Phases, Sparse, Wiring, by_group
from .local_search import TOLERANCE, Best, local_search
from .precoders import water_filling
from .reward import Reward
from .search import FULL_EFFORT, Effort, Space, search
from .starts import Paths, find_paths, one_mode_each, unit_rows

_SPARSE_TOLERANCE = 1e-5  # susceptances rise along narrow ridges, in small steps
_BATCH_VALUES = 2**17  # of the panels and links of the blocks that are searched together
_RESCUE_TURNS = (0.03, -0.1, 0.3, -1, 2)  # in radians


def closed_form(reward: Reward[Wiring], links: Links) -> np.ndarray:
    """(T, size) actions for the nearest panel to one that gives each user a mode of the feed."""
    return _in_batches(functools.partial(_closed_form, reward), links, reward.wiring.group_size)


def optimise(reward: Reward[Wiring], links: Links, effort: Effort = FULL_EFFORT) -> np.ndarray:
    """(T, size) actions at the best optimum that a search finds.

    They earn no less than those of `closed_form` and, given any restarts, of `optimise_diagonal`.
    With no rounds, they are those of `closed_form`.
    """
    if not effort.rounds:
        return closed_form(reward, links)
    method = functools.partial(_optimise, reward, effort=effort)
    return _in_batches(method, links, reward.wiring.group_size)


def optimise_diagonal(reward: Reward, links: Links, effort: Effort = FULL_EFFORT) -> np.ndarray:
    """As `optimise`, with no element connected to another. With two faces, that is a STAR-RIS."""
    return _in_batches(functools.partial(_optimise_diagonal, reward, effort=effort), links, 1)


def _in_batches(method: Callable[[Links], np.ndarray], links: Links, size: int) -> np.ndarray:
    """Bounds the memory, for groups of `size`. A feed that all blocks share is worked on once."""
    users, elements = links.h2.shape[1:]
    H1 = links.H1[:1] if (links.H1[0] == links.H1).all() else links.H1
    links = Links(*(np.ascontiguousarray(link, complex) for link in (links.h, H1, links.h2)))
    batches = links.in_batches(_BATCH_VALUES // (elements * (size + users + H1.shape[2])))
    return np.vstack([method(batch) for batch in batches])


def _closed_form(reward: Reward[Wiring], links: Links, paths: Paths | None = None) -> np.ndarray:
    targets = _closed_targets(paths or find_paths(reward, links), reward.wiring.groups)
    return _nearest(reward, targets, links)


def _optimise(reward: Reward[Wiring], links: Links, effort: Effort) -> np.ndarray:
    wiring, full, paths = reward.wiring, _fully_wired(reward), find_paths(reward, links)
    if wiring.group_size == reward.faces:
        return _optimise_diagonal(reward, links, effort, paths)
    best = _search_full(full, links, paths, effort)
    # A search with no restarts is meant to be quick.
    others = [_optimise_diagonal(reward, links, effort, paths)] if effort.restart_rounds else []
    if isinstance(wiring, Sparse):
        imitation = _imitate(wiring, full, best.actions, links)
        if _is_exact(wiring, links):
            best = Best(reward, links, imitation)
        else:
            nearest = functools.partial(_nearest, reward)
            space = Space(reward, wiring.groups, nearest, _SPARSE_TOLERANCE, rough=True)
            best = search(space, links, paths, effort)
            for start in (imitation, *others):
                best.offer(local_search(reward, links, start, effort.rounds, _SPARSE_TOLERANCE)[0])
    for actions in (*others, _closed_form(reward, links, paths)):
        best.offer(actions)
    return best.actions


def _optimise_diagonal(
    reward: Reward, links: Links, effort: Effort, paths: Paths | None = None
) -> np.ndarray:
    paths, elements = paths or find_paths(reward, links), links.h2.shape[2]
    if reward.faces > 1:
        return _optimise_star(reward, links, effort, paths)
    phases = _phases(_closed_targets(paths, elements), links)
    if effort.rounds:
        space = Space(Reward(Phases(), reward.precoder, reward.panel), elements, _phases)
        phases = search(space, links, paths, effort).offer(phases).actions
    return reward.wiring.of_phases(phases)


def _optimise_star(
    reward: Reward[Wiring], links: Links, effort: Effort, paths: Paths
) -> np.ndarray:
    """Blocks of 2 × 2. Symmetric ones can split a wave in every way, so they serve all wirings."""
    wiring, pairs = reward.wiring, Dense(links.h2.shape[2] // 2, 2, True, settled=True)
    star = Reward(pairs, reward.precoder, faces=2)
    actions = _closed_form(star, links, paths)
    if effort.rounds:
        actions = _search_full(star, links, paths, effort).offer(actions).actions
    if isinstance(wiring, Dense):
        return wiring.of_blocks(pairs.blocks(actions))
    row, column = wiring.entries
    own = np.tile(row // 2 == column // 2, wiring.groups)
    if own.sum() < pairs.parts:  # a stem that does not connect each element's faces
        return _imitate(wiring, star, actions, links)
    found = np.zeros((len(actions), wiring.size))
    found[:, own] = _imitate(Sparse(pairs.groups, 2, 1), star, actions, links)
    return found


def _fully_wired(reward: Reward[Wiring]) -> Reward[Dense]:
    wiring = reward.wiring
    dense = Dense(wiring.groups, wiring.group_size, wiring.reciprocal, settled=True)
    return Reward(dense, reward.precoder, faces=reward.faces)


def _closed_targets(paths: Paths, groups: int) -> np.ndarray:
    return paths.targets(one_mode_each(paths), groups, np.random.default_rng(0))


def _nearest(reward: Reward[Wiring], targets: np.ndarray, links: Links) -> np.ndarray:
    wiring, full = reward.wiring, _fully_wired(reward)
    actions = full.wiring.settle(full.wiring.actions(targets))
    return actions if isinstance(wiring, Dense) else _imitate(wiring, full, actions, links)


def _phases(targets: np.ndarray, links: Links) -> np.ndarray:
    return np.angle(targets[:, :, 0, 0])


def _imitate(wiring: Sparse, full: Reward[Dense], actions: np.ndarray, links: Links) -> np.ndarray:
    """Actions that do to the links what the symmetric panels of `full` do, as nearly as they can.

    Θ gives the same H if it acts alike on all access links, or on all columns of the feed.
    """
    columns = links.feed_of_each_block().swapaxes(1, 2)
    rows = unit_rows(min(links.h2.conj(), columns, key=lambda each: each.shape[1]))
    wanted = full.reflect(actions, rows)[0]
    if not _is_exact(wiring, links):  # a search stalls among large susceptances, so they are damped
        return wiring.sending(rows, wanted, ridge=0.04 / rows.shape[2])
    found = wiring.sending(rows, wanted)
    # Now and then the exact susceptances are too large for an action to hold. Turning the whole
    # panel's phase changes them all, and costs only through the direct link.
    sparse, goal = Reward(wiring, full.precoder), full(links, actions).sum_rate * (1 - TOLERANCE)
    for turn in _RESCUE_TURNS:
        short, turned = sparse(links, found).sum_rate < goal, found.copy()
        if not short.any():
            break
        turned[short] = wiring.sending(rows[short], wanted[short] * np.exp(1j * turn))
        found = Best(sparse, links, found).offer(turned).actions
    return found


def _is_exact(wiring: Sparse, links: Links) -> bool:
    """Whether it can give every H that a reciprocal full wiring can."""
    return wiring.degree >= min(2 * min(links.h.shape[1:]), wiring.group_size) - 1


def _search_full(reward: Reward[Dense], links: Links, paths: Paths, effort: Effort) -> Best:
    """A panel with two faces can also do what it would with one, and so is offered that."""
    if reward.faces == 1 or not effort.restart_rounds:
        return _search_dense(reward, links, paths, effort)
    best = Best(reward, links, _closed_form(reward, links, paths))
    sides = [Links(links.h, links.H1[:, 0::2].copy(), links.h2[..., face::2]) for face in (0, 1)]
    heard = np.array([side.h2.any(axis=(1, 2)) for side in sides])
    if len(both := np.flatnonzero(heard.all(axis=0))):
        found = _search_dense(reward, links.of_blocks(both), paths.of_blocks(both), effort)
        best.offer(found.actions, both)
    for face, side in enumerate(sides):
        blocks = np.flatnonzero(heard[face] & (_ceiling(side) > best.sum_rate))
        if len(blocks):
            best.offer(_one_sided(reward, side.of_blocks(blocks), face, effort), blocks)
    return best


def _one_sided(reward: Reward[Dense], links: Links, face: int, effort: Effort) -> np.ndarray:
    """The best actions that send the whole wave out of one face, for the links at that face.

    The ports that it leaves idle get the transpose, so a panel that only transmits is symmetric.
    """
    groups, ports = reward.wiring.groups, reward.wiring.group_size
    one = Dense(groups, ports // 2, reward.wiring.reciprocal and not face)
    panels = one.blocks(_optimise(Reward(one, reward.precoder), links, effort))
    blocks = np.zeros((len(panels), groups, ports, ports), complex)
    blocks[..., face::2, 0::2] = panels
    blocks[..., 1 - face :: 2, 1::2] = panels.swapaxes(2, 3)
    return reward.wiring.actions(blocks)


def _ceiling(links: Links) -> np.ndarray:
    """(T,) a sum rate that no panel and no precoder can pass."""
    access, feed, direct = (np.linalg.svd(link, compute_uv=False) for link in links[2::-1])
    count = min(access.shape[1], feed.shape[1])
    gains = np.zeros(direct.shape) + direct[:, :1]
    gains[:, :count] += access[:, :count] * feed[:, :count]
    return water_filling(gains[:, None] * np.eye(gains.shape[1])).rates[:, 0]


def _search_dense(reward: Reward[Dense], links: Links, paths: Paths, effort: Effort) -> Best:
    wiring, (within, Q) = reward.wiring, within_span(links, reward.wiring.groups)
    if Q is None:
        space = Space(reward, wiring.groups, functools.partial(_nearest, reward))
        return search(space, links, paths, effort)
    span = within.h2.shape[2] // wiring.groups
    small = replace(reward, wiring=replace(wiring, group_size=span))
    found = _search_dense(small, within, find_paths(small, within), effort).actions
    turned = Q.conj()
    turned[..., :span] = turned[..., :span] @ small.wiring.blocks(found)
    return Best(reward, links, wiring.actions(turned @ adjoint(Q)))


def within_span(links: Links, groups: int) -> tuple[Links, np.ndarray | None]:
    """A block meets only U + N_T directions, so a larger one can be searched in their span alone.

    Gives the links of such smaller blocks S and the (T, G, n, n) bases Q, or else None. Then
    Θ = conj(Q)·diag(S, I)·Qᴴ, which is symmetric if S is.
    """
    span, feed = sum(links.h.shape[1:]), links.feed_of_each_block()
    if links.h2.shape[2] <= groups * span:
        return links, None
    directions = np.concatenate([links.h2.conj(), feed.swapaxes(1, 2)], axis=1)
    Q = np.linalg.qr(by_group(directions, groups).swapaxes(2, 3), "complete").Q
    h2, H1 = (
        (by_group(rows, groups) @ Q[..., :span]).swapaxes(1, 2).reshape(*rows.shape[:2], -1)
        for rows in (links.h2, adjoint(feed))
    )
    return Links(links.h, np.ascontiguousarray(adjoint(H1)), np.ascontiguousarray(h2)), Q
