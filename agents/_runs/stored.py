"""Reads the versioned JSON files of run and study folders."""

import json
from pathlib import Path
from typing import Any

from bdris_gym import InputError

# Format 1 lacks some keys, whose defaults give its meaning.
FORMAT_VERSION = 2


def read_versioned(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise damaged(path, error) from None
    if version not in (1, FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {version!r}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bdris-gym."
        )
    return content


def damaged(path: Path, cause: object) -> InputError:
    if not path.exists():
        return InputError(f"{path} is missing. Restore it from a copy, or train with --resume.")
    reason = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause).partition("\n")[0]
    return InputError(f"{path} is damaged ({reason}). Restore it from a copy, or train again.")
