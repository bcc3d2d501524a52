"""The protocols that the figures compare, with one look for each."""

from typing import Any, NamedTuple

from .._output.plots import line_style
from ._bench import Place


class Curve(NamedTuple):
    label: str
    protocol: str
    changes: dict[str, Any]
    style: dict[str, Any]

    def at(self, place: Place) -> Place:
        return place.changed(**self.changes)


def _look(index: int) -> dict[str, Any]:
    return line_style(index, marked=True) | {"markerfacecolor": "white"}


BD_RIS = Curve("Proposed, BD-RIS", "proposed", {}, _look(0))
STAR_RIS = Curve("Proposed, STAR-RIS", "proposed", {"group_size": 1}, _look(1))
ALWAYS_ON = Curve("Always-ON protocol", "always_on_protocol", {}, _look(2))
WITHOUT_RIS = Curve("Without RIS", "without_ris", {}, _look(3))
PERFECT_CSI = Curve("Perfect CSI, no overhead", "perfect_csi", {}, _look(4))

CURVES = (BD_RIS, STAR_RIS, ALWAYS_ON, WITHOUT_RIS, PERFECT_CSI)
