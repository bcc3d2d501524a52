"""How one layer of settings lies over another: a file over its base, or a flag over a file."""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from .base import is_none
from .positions import BOX_KEYS, COORDINATES, DISC_KEYS

LINKS = ("direct", "feed", "access")
# The keys that serve all three links, each with those that serve one.
PER_LINK = {
    key: tuple(f"{link}_{key}" for link in LINKS)
    for key in ("rician_k", "path_loss_exponent", "reference_loss_db")
}

_earlier = ContextVar("earlier", default=False)


@contextlib.contextmanager
def earlier_rules() -> Iterator[None]:
    """Reads settings as releases up to 0.5.0 did, so that stored runs play what they played.

    There a key of all links replaces no link's own, and a scenario that has a flaw is not refused.
    """
    token = _earlier.set(True)
    try:
        yield
    finally:
        _earlier.reset(token)


def under_earlier_rules() -> bool:
    return _earlier.get()


def layered(base: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """`later` over `base`.

    A key of all links serves each link that `later` gives none of its own. A point replaces its
    coordinates, a disc replaces a box, and a box replaces a disc.
    """
    replaced = set(later)
    has_box = any(key.partition(".")[0] in BOX_KEYS for key in later)
    if not under_earlier_rules():
        replaced.update(*(own for key, own in PER_LINK.items() if key in later))
    if not is_none(later.get("ue_position")):
        replaced.update(BOX_KEYS)
    elif has_box or "ue_position" in later:
        replaced.update(DISC_KEYS)
    replaced |= {key for key, (point, _) in COORDINATES.items() if point in replaced}
    return {key: value for key, value in base.items() if key not in replaced} | dict(later)
