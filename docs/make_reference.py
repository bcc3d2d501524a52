"""Writes reference.md from the docstrings of the public names: `make reference`."""

import importlib
import inspect
import re
from pathlib import Path
from typing import Any

MODULES = [
    f"bdris_{name}" for name in ("gym", "gym.toolbox", "gym.protocols", "gym.channels", "agents")
]


def reference() -> str:
    parts = ["# Reference", "The public names, from their docstrings. `make reference` remakes it."]
    described = []
    for module in map(importlib.import_module, MODULES):
        parts += [f"## `{module.__name__}`", _markdown(module)]
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.ismodule(thing) or thing in described or name != thing.__name__:  # an alias
                continue
            described.append(thing)
            parts += [f"### `{name}`", *_described(name, thing)]
    return "\n\n".join(parts) + "\n"


def _described(name: str, thing: Any) -> list[str]:
    if not inspect.isclass(thing):
        return [_signature(name, thing), _markdown(thing)]
    parts = [_signature(name, thing)] if name.endswith("Env") else []
    parts.append(_markdown(thing))
    if fields := [f"`{field}`" for field in inspect.get_annotations(thing)]:
        parts.append(f"Fields: {', '.join(fields)}.")
    for key, method in vars(thing).items():
        own = not any(hasattr(base, key) for base in thing.__bases__)
        if own and inspect.isfunction(method) and method.__doc__ and not key.startswith("_"):
            parts += [_signature(f"{name}.{key}", method), _markdown(method)]
    return parts


def _signature(name: str, thing: Any) -> str:
    parameters = inspect.signature(thing).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    text = re.sub(r"<(\w+\.\w+): [^>]*>", r"\1", str(inspect.Signature(bare)))
    return f"`{name}{text}`"


def _markdown(thing: Any) -> str:
    text = re.sub(r"^## (.*)", r"**\1**", inspect.cleandoc(thing.__doc__), flags=re.M)
    text = re.sub(r"^(Args|Attributes|Returns):\n", r"\1:\n\n", text, flags=re.M)
    return re.sub(r"^ {8}", "  ", re.sub(r"^ {4}(?=\S)", "- ", text, flags=re.M), flags=re.M)


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
