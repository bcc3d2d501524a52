"""How one layer of settings lies over another: a file over its base, or a flag over a file."""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

LINK_K_KEYS = ("direct_rician_k", "feed_rician_k", "access_rician_k")

_earlier = ContextVar("earlier", default=False)


@contextlib.contextmanager
def earlier_rules() -> Iterator[None]:
    """Reads settings as releases up to 0.5.0 did, so that stored runs play what they played.

    There `rician_k` replaces no link's own K, and a scenario that has a flaw is not refused.
    """
    token = _earlier.set(True)
    try:
        yield
    finally:
        _earlier.reset(token)


def under_earlier_rules() -> bool:
    return _earlier.get()


def layered(base: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """`later` over `base`. Its `rician_k` is the K of every link that it gives none of its own."""
    replaced = LINK_K_KEYS if "rician_k" in later and not under_earlier_rules() else ()
    return {key: value for key, value in base.items() if key not in replaced} | dict(later)
