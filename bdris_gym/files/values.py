"""Reads a variable into one of a channel file's arrays, and refuses values that cannot be right."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..errors import InputError
from .channel_format import AXES, LINKS, MAX_VALUES
from .variables import MAX_CELLS, Variable, pieces

MAX_GAIN = 100.0
UNDO_THE_NOISE = (
    "If the gains were divided by the noise, as is common, give `bdris-channels convert` the "
    "option --divided-by-noise with that noise in dBW (-70 if you do not know it), and no "
    "--gain-db for it. That fixes the direct link too."
)


def check_kind(key: str, variable: Variable) -> None:
    """Whether the variable can serve as the array `key`, judged from its header."""
    name, is_link = variable.name, key in LINKS.values()
    if not variable.size:
        raise InputError(f"{name} is empty. Fill it, or leave it out if it is optional.")
    if variable.kind == "cell":
        raise InputError(
            f"The cells of {name} cannot be stacked. Save at most {MAX_CELLS:,}, each of them "
            "filled with a numeric matrix of the same size. `bdris-channels show` lists any cell "
            "that can be named alone."
        )
    if variable.fill is None:
        raise InputError(
            f"{name} is not a plain array of numbers (its kind is: {variable.kind}). Save it as a "
            "full numeric array. `bdris-channels show` lists the fields of structs and groups, "
            "and `bdris-channels convert` takes them."
        )
    if is_link and variable.kind == "logical":
        raise InputError(f"{name} is logical. Save a link as complex amplitude gains.")
    if not is_link and variable.kind == "complex":
        raise InputError(f"{name} is complex. Save it as real numbers.")


def check_total(variables: Iterable[Variable]) -> None:
    by_size = sorted(variables, key=lambda variable: variable.size)
    if sum(variable.size for variable in by_size) > MAX_VALUES:
        raise InputError(
            f"{by_size[-1].name} has shape {by_size[-1].shape}, which takes the file over the "
            f"limit of {MAX_VALUES:,} values. Save fewer blocks, or one fixed H1."
        )


def read_plain(variable: Variable) -> np.ndarray:
    """The values in their stored shape, unchecked."""
    assert variable.fill is not None
    array = np.empty(variable.shape, np.complex64 if variable.kind == "complex" else float)
    variable.fill(array)
    return array


def read_array(
    key: str,
    variable: Variable,
    stored_axes: Sequence[str],
    sizes: Mapping[str, int],
    gain_db: float = 0.0,
) -> np.ndarray:
    """The variable with the axes `AXES[key]`. Those that it lacks have length one."""
    assert variable.fill is not None
    wanted, is_link = AXES[key], key in LINKS.values()
    shape = [sizes[axis] if axis in stored_axes else 1 for axis in wanted]
    array = np.empty(shape, np.complex64 if is_link else float)
    order = [wanted.index(axis) for axis in dict.fromkeys([*stored_axes, *wanted])]
    spare = tuple(axis for axis, size in enumerate(variable.shape) if size == 1)
    as_stored = np.expand_dims(array.transpose(order).squeeze(), spare)
    variable.fill(as_stored)

    flat = array.reshape(-1)
    with np.errstate(all="ignore"):
        largest = float(np.max([abs(flat[piece]).max() for piece in pieces(flat.shape)]))
    if not np.isfinite(largest):
        first = np.unravel_index(np.isfinite(as_stored).argmin(), variable.shape)
        raise InputError(
            f"{variable.name} holds NaN or infinity, first at index {tuple(map(int, first))} "
            "(counted from 0). Drop those blocks, or write 0 where there is no path."
        )
    if is_link:
        scale = 10 ** (gain_db / 20)
        reach = f"{variable.name} reaches {largest * scale:.3g}{' once scaled' if gain_db else ''}"
        if variable.kind == "complex" and largest * scale > MAX_GAIN:
            fix = "Give --gain-db and --divided-by-noise in decibels, which are mostly negative."
            raise InputError(
                f"{reach}, which no passive link can. {fix if gain_db else UNDO_THE_NOISE}"
            )
        # Real numbers above 1 are far more likely to be decibels than gains.
        if variable.kind != "complex" and largest * scale > 1:
            raise InputError(
                f"{reach}. Save complex amplitude gains, not decibels or powers. If only the path "
                "loss is missing, give it as --gain-db of `bdris-channels convert`."
            )
        if gain_db:
            array *= scale
    elif key == "los":
        if not np.isin(array, (0, 1)).all():
            raise InputError(
                f"{variable.name} holds values other than 0 and 1. Save 1 where LoS is present."
            )
        return array.astype(bool)
    return array
