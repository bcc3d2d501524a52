"""Every key of a scenario, with its limits. Nothing here opens a file."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from ..errors import InputError, unknown
from .base import Number, Point, Settings, Whole, is_none
from .layers import LINKS, PER_LINK
from .positions import (
    BOX_KEYS,
    DEFAULT_POINTS,
    DISC_KEYS,
    MAX_COORDINATE_M,
    Position,
    Radius,
    with_whole_points,
)
from .spellings import SPELLINGS, respelled

SPEED_OF_LIGHT = 299_792_458.0
MAX_CODEWORDS = 2**20
DESIGNED_CODEBOOKS = ("orthogonal", "steered")
FILE_KEYS = ("channels", "ris_codebook", "blockage_trace")
TRACE_KEYS = ("trace_samples_per_block", "trace_clear_window")
PATH_LOSS_KEYS = tuple(
    each for key in ("path_loss_exponent", "reference_loss_db") for each in (key, *PER_LINK[key])
)
# These shape the model's channels, and cannot act on anyone else's.
SITE_KEYS = (
    *("direct_rician_k", "feed_rician_k", "access_rician_k", "feed_scatter", "fading_correlation"),
    *("blockage_loss_db", "blockage_trace", *TRACE_KEYS, *PATH_LOSS_KEYS, *DISC_KEYS),
)
BEAM_KEYS = (
    *("num_users", "user_antennas", "precoder", "csi_error_db"),
    *("reciprocal", "wiring", "wiring_degree"),
    *("panel_mode", "reflect_users"),
)
_K_IS_A_RATIO = "It is a ratio and not in dB, so 3 dB is 2, −10 dB is 0.1, and a pure ray is 1e9."
# Marks a file inside the package, so that a run folder names it the same way on every machine.
SHIPPED_PREFIX = "bdris_gym:"


class ScenarioKeys(Settings):
    """The checked values of a `Scenario`, which are all that the physics needs of it."""

    num_antennas: Whole = Field(default=6, ge=1, le=256)
    num_elements: Whole = Field(default=36, ge=1, le=4096)
    group_size: Whole = Field(default=4, ge=1, le=1024)
    carrier_hz: Number = Field(default=2.9e9, ge=1e6, le=1e13)
    # These ranges keep every pilot's amplitude within single precision.
    tx_power_w: Number = Field(default=1.0, gt=0, le=1e30)
    noise_dbw: Number = Field(default=-70.0, ge=-300, le=300)
    rician_k: Number = Field(default=100.0, ge=0)
    coherence_symbols: Whole = Field(default=1000, ge=1, le=10**12)
    bs_position: Position = DEFAULT_POINTS["bs_position"]
    ris_position: Position = DEFAULT_POINTS["ris_position"]
    element_pattern: Literal["cosine", "horizontal", "vertical", "isotropic"] = "cosine"
    region_min: Position = DEFAULT_POINTS["region_min"]
    region_max: Position = DEFAULT_POINTS["region_max"]
    step_m: Number = Field(default=0.044, ge=0, le=MAX_COORDINATE_M)
    blocked_fraction: Number = Field(default=0.5, ge=0, le=1)
    mean_blocked_blocks: Number = Field(default=20.0, ge=1)
    episode_blocks: Whole = Field(default=200, ge=1, le=10**12)
    on_cost: Number = Field(default=0.0, ge=0, le=1e6)
    variance_estimator: Literal["beams", "known"] = "beams"
    normalized_pfa: Number | None = Field(default=None, gt=0, lt=1)
    ris_codebook: str = "orthogonal"
    steered_oversampling: Whole = Field(default=3, ge=1, le=4)
    direct_rician_k: Number | None = Field(default=None, ge=0)
    feed_rician_k: Number | None = Field(default=None, ge=0)
    access_rician_k: Number | None = Field(default=None, ge=0)
    feed_scatter: Literal["fresh", "fixed"] = "fresh"
    site_seed: Whole = Field(default=0, ge=0, le=2**32 - 1)
    fading_correlation: Number = Field(default=0.0, ge=0, le=1)
    blockage_loss_db: Number | None = Field(default=None, ge=0, le=300)
    blockage_trace: str | None = None
    trace_samples_per_block: Whole = Field(default=1, ge=1)
    trace_clear_window: Whole | None = Field(default=None, ge=10, le=10**12)
    off_leakage_db: Number | None = Field(default=None, ge=0, le=300)
    insertion_loss_db: Number = Field(default=0.0, ge=0, le=300)
    phase_error_deg: Number = Field(default=0.0, ge=0, le=3600)
    phase_bits: Whole | None = Field(default=None, ge=1, le=16)
    min_amplitude: Number = Field(default=1.0, ge=0, le=1)
    switch_cost: Number = Field(default=0.0, ge=0, le=1e6)
    num_users: Whole = Field(default=1, ge=1, le=64)
    user_antennas: Whole = Field(default=1, ge=1, le=64)
    precoder: Literal["rzf", "wmmse", "action"] = "rzf"
    reciprocal: bool = False
    wiring: Literal["full", "band", "stem"] = "full"
    wiring_degree: Whole = Field(default=1, ge=1, le=1023)
    csi_error_db: Number | None = Field(default=None, ge=-300, le=100)
    channels: str | None = None
    user: Whole = Field(default=0, ge=0)
    world: Any = Field(default=None, exclude=True)  # code, so it is never stored
    panel_mode: Literal["transmit", "reflect", "hybrid"] = "transmit"
    reflect_users: Whole = Field(default=0, ge=0, le=64)
    ue_memory: bool = False
    panel_columns: Whole | None = Field(default=None, ge=1, le=4096)
    num_probes: Whole = Field(default=8, ge=1, le=64)
    path_loss_exponent: Number = Field(default=2.0, ge=0, le=10)
    direct_path_loss_exponent: Number | None = Field(default=None, ge=0, le=10)
    feed_path_loss_exponent: Number | None = Field(default=None, ge=0, le=10)
    access_path_loss_exponent: Number | None = Field(default=None, ge=0, le=10)
    reference_loss_db: Number | None = Field(default=None, le=300)
    direct_reference_loss_db: Number | None = Field(default=None, le=300)
    feed_reference_loss_db: Number | None = Field(default=None, le=300)
    access_reference_loss_db: Number | None = Field(default=None, le=300)
    ue_position: Position | None = None
    ue_radius_m: Radius = 0.0

    _one_group: bool = False  # group_size was given as `all`, and is stored so

    def __init__(self, /, **keys: Any) -> None:
        for key in keys.keys() - KEY_NAMES:
            raise unknown_key(key)
        super().__init__(**with_whole_points(respelled(keys), {}))
        self._one_group = _is_all(keys.get("group_size"))

    @property
    def tx_power_dbm(self) -> float:
        return 10 * math.log10(self.tx_power_w) + 30

    @property
    def noise_dbm(self) -> float:
        return self.noise_dbw + 30

    @property
    def panel_shape(self) -> tuple[int, int] | None:
        """The panel's (rows, columns), along x and y. A file or a world may leave it unknown."""
        return _panel_shape(self.num_elements, self.panel_columns, self.is_modelled)

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz

    @property
    def pilot_amplitude(self) -> float:
        """√(p/σ²): turns a channel gain into a received amplitude, with the noise power as 1."""
        return math.sqrt(self.tx_power_w) * 10 ** (-self.noise_dbw / 20)

    @property
    def is_modelled(self) -> bool:
        return self.channels is None and self.world is None

    @property
    def num_receivers(self) -> int:
        """U, the rows of H: several users, or the antennas of one."""
        return self.num_users * self.user_antennas

    @property
    def users(self) -> slice:
        """Which of a channel file's or a world's users are played, or are read as antennas."""
        return slice(self.user, self.user + self.num_receivers)

    @property
    def faces(self) -> int:
        """The ports of each element: in hybrid mode one on either side of the panel."""
        return 2 if self.panel_mode == "hybrid" else 1

    @property
    def has_sides(self) -> bool:
        """Whether it matters on which side of the panel a user is."""
        return self.reflect_users > 0 or self.panel_mode != "transmit"

    @property
    def takes_precoder(self) -> bool:
        """Whether the action ends in the BS's precoder."""
        return self.precoder == "action"

    @property
    def diagonal_only(self) -> bool:
        return self.phase_bits is not None or self.min_amplitude < 1

    @property
    def ue_radii_m(self) -> tuple[float, float]:
        """The inner and the outer radius of the ring about `ue_position`."""
        return self.ue_radius_m if isinstance(self.ue_radius_m, tuple) else (0, self.ue_radius_m)

    @property
    def ue_corners(self) -> tuple[Point, Point]:
        """Of the users' box, or of the smallest that holds their disc."""
        if self.ue_position is None:
            return self.region_min, self.region_max
        (x, y, z), reach = self.ue_position, self.ue_radii_m[1]
        return (x - reach, y - reach, z), (x + reach, y + reach, z)

    def of_links(self, key: str) -> dict[str, Any]:
        """For the direct link, the feed and the access link, its value of a key of `PER_LINK`."""
        own = zip(LINKS, (getattr(self, each) for each in PER_LINK[key]), strict=True)
        return {link: getattr(self, key) if value is None else value for link, value in own}

    def changed(self, keys: Iterable[str]) -> list[str]:
        """Those of `keys` that do not have their default."""
        return [key for key in keys if getattr(self, key) != ScenarioKeys.model_fields[key].default]

    @field_validator("group_size", mode="before")
    @classmethod
    def _read_all(cls, size: Any, info: ValidationInfo) -> Any:
        if isinstance(size, str) and size.strip().isalpha() and not _is_all(size):
            raise InputError("Give a whole number, or all for one group of every element.")
        return info.data.get("num_elements", 1) if _is_all(size) else size

    @field_serializer("group_size")
    def _write_all(self, size: int) -> int | str:
        return "all" if self._one_group else size

    @field_validator("blockage_trace", mode="before")
    @classmethod
    def _path(cls, source: Any) -> Any:
        return normalise(source) if names_file("blockage_trace", source) else source

    @field_validator("ris_codebook", mode="before")
    @classmethod
    def _name_or_path(cls, source: Any) -> str:
        if names_file("ris_codebook", source):
            return normalise(source)
        if not isinstance(source, str):
            raise InputError("Give a name or a path. Save an array by np.savez(path, codewords=…).")
        if source.strip().lower() not in DESIGNED_CODEBOOKS:
            raise unknown("codebook", source, [*DESIGNED_CODEBOOKS, "a .npz or .mat file"])
        return source.strip().lower()

    @field_validator("rician_k", *PER_LINK["rician_k"], mode="before")
    @classmethod
    def _check_ratio(cls, factor: Any) -> Any:
        if re.search(r"^\s*[-−]0*\.?0*[1-9]|db|inf", str(factor), re.IGNORECASE):
            raise InputError(_K_IS_A_RATIO)
        return factor

    @field_validator("reference_loss_db", *PER_LINK["reference_loss_db"])
    @classmethod
    def _check_sign(cls, loss_db: float | None) -> float | None:
        if loss_db is not None and loss_db < 0:
            raise InputError(f"It is a loss, so for a gain of {loss_db:g} dB give {-loss_db:g}.")
        if loss_db is not None and 0 < loss_db <= 0.1:
            raise InputError(
                f"It is in decibels, so for a gain of {loss_db:g} give "
                f"{-10 * math.log10(loss_db):.4g}."
            )
        return loss_db

    @model_validator(mode="after")
    def _check_panel(self) -> Self:
        elements, group = self.num_elements, self.group_size
        for key, size in (("group_size", group), ("panel_columns", self.panel_columns or 1)):
            if elements % size:
                divisors = ", ".join(str(n) for n in range(1, elements + 1) if elements % n == 0)
                raise InputError(
                    f"{key} {size} does not divide num_elements {elements}. "
                    f"Set {key} to one of {divisors}."
                )
        if elements * group > MAX_CODEWORDS:
            raise InputError(
                f"num_elements × group_size gives {elements * group} codewords, over the limit "
                f"of {MAX_CODEWORDS}. Lower group_size."
            )
        if self.faces > 1 and self.diagonal_only:
            raise InputError(
                "phase_bits and min_amplitude describe an element's one phase shifter, but in "
                "hybrid mode an element splits its wave between two faces. Leave them out, or set "
                "panel_mode to transmit or reflect."
            )
        return self

    @model_validator(mode="after")
    def _check_world(self) -> Self:
        if self.ue_position is not None and (box := self.changed(BOX_KEYS)):
            raise InputError(
                f"{' and '.join(box)} would put the users in a box, and ue_position or ue_radius_m "
                "in a disc. Keep one of the two, and give a disc its centre as ue_position."
            )
        if self.ue_position is None and self.ue_radii_m[1]:
            raise InputError("ue_radius_m needs a centre. Give ue_position, as in [25, 25, 12].")
        if any(low > high for low, high in zip(self.region_min, self.region_max, strict=True)):
            raise InputError(
                f"region_min {self.region_min} exceeds region_max {self.region_max} on an axis. "
                "Give the lower corner as region_min."
            )
        blocked = self.blocked_fraction
        if blocked < 1 and blocked > self.mean_blocked_blocks * (1 - blocked) + 1e-12:
            raise InputError(
                f"blocked_fraction {blocked:g} with mean_blocked_blocks "
                f"{self.mean_blocked_blocks:g} is an impossible blockage chain: clear spells would "
                f"last under one block. Raise mean_blocked_blocks to {blocked / (1 - blocked):.6g} "
                "or lower blocked_fraction."
            )
        if self.user_antennas > 1 and self.num_users > 1:
            raise InputError(
                f"user_antennas is {self.user_antennas} and num_users is {self.num_users}, but "
                "only a user who is served alone can have several antennas. Set one of them to 1."
            )
        if self.user and self.is_modelled:
            raise InputError(
                "user picks one of a channel file's users. Leave it out for the model."
            )
        if not self.is_modelled and self.variance_estimator == "known":
            raise InputError(
                "variance_estimator 'known' needs the model's scattered power, which a channel "
                "file or a world of your own does not hold. Use 'beams'."
            )
        return self

    @model_validator(mode="after")
    def _check_site(self) -> Self:
        for key in self.changed(SITE_KEYS):
            if not self.is_modelled:
                raise InputError(
                    f"{key} shapes the model's channels, but a channel file or a world of your own "
                    f"brings its own. Leave {key} out."
                )
        if self.blockage_trace is not None and self.blockage_loss_db is not None:
            raise InputError(
                "blockage_trace and blockage_loss_db both say how deep a blockage is. Keep one."
            )
        for key in self.changed(TRACE_KEYS):
            if self.blockage_trace is None:
                raise InputError(f"{key} needs a blockage_trace. Give one.")
        return self


KEY_NAMES = (*ScenarioKeys.model_fields, *SPELLINGS)  # all that a user may give


def unknown_key(key: str) -> InputError:
    if key.lower().endswith("_db") and "rician" in key.lower():
        return InputError(f"Unknown key {key!r}. Give rician_k. {_K_IS_A_RATIO}")
    return unknown("key", key, KEY_NAMES)


def _is_all(group_size: object) -> bool:
    return isinstance(group_size, str) and group_size.strip().lower() == "all"


def _panel_shape(elements: int, columns: int | None, modelled: bool) -> tuple[int, int] | None:
    """The model's panel is by default as nearly square as can be. Any other is never guessed."""
    if columns:
        return elements // columns, columns
    rows = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
    return (rows, elements // rows) if modelled or rows**2 == elements else None


def with_sizes(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Stored keys, with the numbers that `group_size=all` and no `panel_columns` stand for."""
    elements, group = stored["num_elements"], stored["group_size"]
    modelled = stored.get("channels") is None and stored.get("world") is None
    shape = _panel_shape(elements, stored.get("panel_columns"), modelled)
    sizes = {"group_size": elements if _is_all(group) else group}
    return {**stored, **sizes, "panel_columns": shape and shape[1]}


def normalise(source: str | os.PathLike[str]) -> str:
    """The form that a scenario stores: one that holds from any working directory."""
    source = os.fspath(source)
    return source if source.startswith(SHIPPED_PREFIX) else str(Path(source).expanduser().resolve())


def locate(source: str) -> Path:
    if source.startswith(SHIPPED_PREFIX):
        return Path(__file__).parents[1] / "data" / source.removeprefix(SHIPPED_PREFIX)
    return Path(source)


def names_file(key: str, value: object) -> bool:
    """Whether a key's value is a path, and not a word such as `steered` or `none`."""
    if key not in FILE_KEYS or not isinstance(value, str | os.PathLike):
        return False
    if key == "ris_codebook":
        # In FILE:VARIABLE, a nested variable of HDF5 may have slashes after the file's suffix.
        return bool(Path(value).suffix or re.search(r"\.\w+:", str(value)))
    return not is_none(str(value))


def anchor(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Makes the paths in a settings file relative to the folder that the file lies in."""
    return {
        key: str(folder / Path(value).expanduser())
        if names_file(key, value) and not value.startswith(SHIPPED_PREFIX)
        else value
        for key, value in keys.items()
    }
