"""The keys that are points in space, and their other spelling, which gives one coordinate."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, create_model

from ..errors import InputError
from .base import Number, Point, Settings
from .reader import refuse_decimal_comma

MAX_COORDINATE_M = 1e7
DEFAULT_POINTS = {
    "bs_position": (25.0, 30.0, 0.0),
    "ris_position": (25.0, 25.0, 10.0),
    "region_min": (22.0, 23.0, 10.5),
    "region_max": (28.0, 27.0, 13.0),
}
BOX_KEYS, DISC_KEYS = ("region_min", "region_max"), ("ue_position", "ue_radius_m")
# Each with its point, and its place there.
COORDINATES = {
    f"{point}.{axis}": (point, at)
    for point in (*DEFAULT_POINTS, "ue_position")
    for at, axis in enumerate("xyz")
}


def _within_reach(value: Any) -> Any:
    if max(map(abs, value if isinstance(value, tuple) else [value])) > MAX_COORDINATE_M:
        raise InputError(f"Keep it within {MAX_COORDINATE_M:g} m of zero.")
    return value


def _radii(value: Any) -> Any:
    """Checked as a pair, so that a message is about the form that was typed."""
    if isinstance(value, str) and value.strip()[:1] in ("(", "["):
        refuse_decimal_comma(value)
        value = value.strip("()[] ").split(",")
    is_ring = isinstance(value, list | tuple)
    try:
        inner, outer = _Ring(radii=value if is_ring else (0, value)).radii
    except InputError:
        inner, outer = 1, 0
    if not 0 <= inner <= outer <= MAX_COORDINATE_M:
        raise InputError(
            "Give a disc's radius in metres, as in 2.5, or a ring's inner and outer radius, as in "
            "[5, 10]."
        )
    return (inner, outer) if is_ring else outer


class _Ring(Settings):
    radii: tuple[Number, Number]


Position = Annotated[Point, AfterValidator(_within_reach)]
Radius = Annotated[float | tuple[float, float], BeforeValidator(_radii)]

_fields: dict[str, Any] = {
    **{point: (Position, default) for point, default in DEFAULT_POINTS.items()},
    "ue_position": (Position | None, None),
    **dict.fromkeys(COORDINATES, (Annotated[Number, AfterValidator(_within_reach)], 0)),
}
_Points = create_model("_Points", __base__=Settings, **_fields)


def with_whole_points(layer: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """One layer of settings, with a point in place of each coordinate. `base` gives the others.

    A disc that has no centre yet gets that of the box.
    """
    given = [key for key in layer if key in COORDINATES]
    points = [COORDINATES[key][0] for key in given]
    points += ["ue_position"] * ("ue_radius_m" in layer and "ue_position" not in layer)
    whole = {key: value for key, value in layer.items() if key not in given}
    if not points:
        return whole
    known = dict(_Points(**{k: v for k, v in (dict(base) | dict(layer)).items() if k in _fields}))
    box = zip(known["region_min"], known["region_max"], strict=True)
    centre = [(low + high) / 2 for low, high in box]
    whole |= {point: list(known[point] or centre) for point in points}
    for key in given:
        point, at = COORDINATES[key]
        whole[point][at] = known[key]
    return whole
