"""Works out from their shapes which axis of a channel file's arrays is which."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..errors import InputError
from .channel_format import AXES, MIN_BLOCKS

Shape = tuple[int, ...]

NAME_THE_AXES = (
    "name the axes with `bdris-channels convert`; `bdris-channels show` lists the variables."
)
_EXPECTED = {
    "h": "(T, N_T) or (T, U, N_T)",
    "h2": "(T, M) or (T, U, M)",
    "H1": "(T, M, N_T), (M, N_T, T) or (M, N_T)",
    "los": "(T) or (T, U)",
    "position": "(T, 3) or (T, U, 3)",
    "episode": "(T)",
}


@dataclass(frozen=True)
class Layout:
    blocks: int
    users: int
    antennas: int
    elements: int
    time_axis: int | None  # 0 or −1, to settle a shape that allows both
    warning: str | None = None

    @property
    def sizes(self) -> dict[str, int]:
        counts = (self.blocks, self.users, self.antennas, self.elements, 3)
        return dict(zip(("time", "user", "antenna", "element", "coordinate"), counts, strict=True))

    def orders(self, key: str, shape: Shape) -> list[tuple[str, ...]]:
        """Each way to name the axes of `shape` that are longer than one. Time first comes first."""
        sizes, (time, *inner) = self.sizes, AXES[key]
        allowed = [(time, *inner)]
        if self.users == 1 or "user" not in inner:
            allowed.append((*inner, time))
        if key == "H1":
            allowed.append(tuple(inner))
        orders = dict.fromkeys(tuple(a for a in order if sizes[a] > 1) for order in allowed)
        return [order for order in orders if tuple(sizes[a] for a in order) == _squeezed(shape)]

    def axes(self, key: str, shape: Shape) -> tuple[str, ...]:
        """The one way to name them."""
        orders = self.orders(key, shape)
        if not orders:
            users = f"U = {self.users}, " if self.users > 1 else ""
            raise InputError(
                f"{key} has shape {shape}, but the links suggest T = {self.blocks}, {users}N_T = "
                f"{self.antennas} and M = {self.elements}. Save {key} as {_EXPECTED[key]}, with "
                f"the same T in every array, or {NAME_THE_AXES}"
            )
        if len(orders) > 1 and self.time_axis is None:
            raise _ambiguous(key, shape)
        return orders[self.time_axis or 0]

    def belies_time_axis(self, shapes: Mapping[str, Shape]) -> bool:
        """Whether an array has time at the other end than `time_axis` says."""
        orders = [self.axes(key, shape) for key, shape in shapes.items()]
        end = self.time_axis
        return end is not None and any("time" in order and order[end] != "time" for order in orders)


def find_layout(shapes: Mapping[str, Shape], time_axis: int | None, version: int | None) -> Layout:
    """The layout that h, H1 and h2 agree on. Spare axes of length one are ignored.

    One user's arrays may each have time first or last. With a user axis, only the documented
    order is read, since the shapes cannot tell the others from it.
    """
    for key in ("h", "h2"):
        if len(_squeezed(shapes[key])) > (2 if version == 1 else 3):
            raise InputError(
                f"{key} has shape {shapes[key]}, with an axis too many. Save it for one subcarrier "
                f"as {_EXPECTED[key]}, and format_version as 2 or not at all, or {NAME_THE_AXES}"
            )
    layouts = _one_user(shapes, time_axis)
    if version != 1 and (several := _with_user_axis(shapes, time_axis, version)):
        layouts.insert(0, several)
    if not layouts:
        raise InputError(
            f"h has shape {shapes['h']} and h2 {shapes['h2']}, which do not begin with the same "
            f"blocks and users. Save them as (T, U, N_T) and (T, U, M), or {NAME_THE_AXES}"
        )

    def misfits(layout: Layout) -> int:
        return sum(not layout.orders(key, shape) for key, shape in shapes.items())

    layout, *others = sorted(layouts, key=misfits)
    for key, shape in shapes.items():
        layout.axes(key, shape)
    if layout.users == 1 or version == 2:
        return layout
    return _settle_users(layout, [other for other in others if not misfits(other)], shapes)


def _one_user(shapes: Mapping[str, Shape], time_axis: int | None) -> list[Layout]:
    """Every way to read h and h2 as matrices."""
    h, h2 = _squeezed(shapes["h"]), _squeezed(shapes["h2"])
    if max(len(h), len(h2)) > 2:
        return []
    h, h2 = (*h, 1, 1)[:2], (*h2, 1, 1)[:2]
    # Among equally bad readings, the one with most blocks gives the most helpful message.
    return [
        Layout(blocks, 1, antennas, elements, time_axis)
        for blocks, antennas in sorted({h, h[::-1]}, reverse=True)
        for _, elements in sorted({h2, h2[::-1]}, reverse=True)
    ]


def _with_user_axis(
    shapes: Mapping[str, Shape], time_axis: int | None, version: int | None
) -> Layout | None:
    h, h2 = (_squeezed(shapes[key]) if len(shapes[key]) > 3 else shapes[key] for key in ("h", "h2"))
    spare_axes = max(len(shapes["h"]), len(shapes["h2"])) > 3
    if time_axis == -1 or ((version != 2 or spare_axes) and max(len(h), len(h2)) < 3):
        return None
    h, h2 = (*h, 1, 1, 1)[:3], (*h2, 1, 1, 1)[:3]  # MATLAB drops trailing axes of length one
    if h[:2] != h2[:2] or h[1] == 1:
        return None
    return Layout(h[0], h[1], h[2], h2[2], time_axis)


def _settle_users(layout: Layout, rivals: list[Layout], shapes: Mapping[str, Shape]) -> Layout:
    """A file that does not state its version may have meant its second axis as time."""
    blocks, users, shape = layout.blocks, layout.users, shapes["h"]
    if rivals and users >= MIN_BLOCKS:  # version 1 reads this as blocks, after a spare axis
        warning = (
            f"h has shape {shape}, and was read as {users} blocks of one user. If it is one block "
            f"of {users} users, save format_version = 2 beside it; if not, format_version = 1."
        )
        return replace(rivals[0], warning=warning)
    if layout.time_axis is not None:
        return layout
    if blocks == layout.antennas == layout.elements > 1:
        raise _ambiguous("h", shape)
    feed_shows_time = blocks != users and "time" in layout.axes("H1", shapes["H1"])
    if users >= blocks > 1 and not feed_shows_time:
        warning = (
            f"h has shape {shape}, and was read as {blocks} blocks of {users} users. If that is "
            f"right, save time_axis = 0 beside it. If users come first, {NAME_THE_AXES}"
        )
        return replace(layout, warning=warning)
    return layout


def _ambiguous(key: str, shape: Shape) -> InputError:
    return InputError(
        f"The axes of {key} are ambiguous: in its shape {shape}, time could be first or last. "
        f"Save time_axis = 0 (first) or -1 (last) beside it, or {NAME_THE_AXES}"
    )


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)
