"""What a program can rely on: names, signatures, fields, flags, env ids and report columns.

Only what the manual shows is promised, so only that is pinned. To pin a release:

    python tests/public.py > tests/fixtures/public_VERSION.json
"""

import contextlib
import csv
import dataclasses
import enum
import importlib
import inspect
import io
import json
import re
import shutil
import tempfile
from pathlib import Path

import bdris_agents
import gymnasium as gym
import pydantic

import bdris_gym

FIXTURES = Path(__file__).parent / "fixtures"
ROOT = Path(bdris_gym.__file__).parents[1]
MODULES = ("gym", "gym.toolbox", "gym.protocols", "gym.channels", "agents")
COMMANDS = ("bdris_gym.paper", "bdris_gym.raytrace")  # beside those of setup.cfg
SCRIPTS = {
    "bdris-train": "bdris_agents.commands.train",
    "bdris-evaluate": "bdris_agents.commands.evaluate",
    "bdris-codebook": "bdris_agents.codebook.__main__",
    "bdris-channels": "bdris_gym.channels.__main__",
}


def describe():
    """Lists by title. Only additions at the end keep `ordered` ones, and any keep `names`."""
    found = {"names": {}, "ordered": {}, "signatures": {}}
    for name in (f"bdris_{name}" for name in MODULES):
        _module(found, importlib.import_module(name))
    ids = [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("bdris")]
    found["names"]["env ids"] = ids
    commands = _commands()
    for name, main in commands.items():
        for words in (["show"], ["convert"]) if name == "bdris-channels" else ([],):
            flags = re.findall(r"^  (--[\w-]+)", _printed(main, *words, "--help"), re.M)
            found["names"][" ".join(["flags of", name, *words])] = flags
    with tempfile.TemporaryDirectory() as scratch:
        for env_id in ids:
            _env(found, env_id, Path(scratch))
        study = shutil.copytree(FIXTURES / "study_v1", Path(scratch, "study"))
        _printed(commands["bdris-evaluate"], str(study), "--episodes", "2", "--out", scratch)
        _report(found, "a study", Path(scratch))
    _object(found, "load_agent()", bdris_agents.load_agent(FIXTURES / "ppo_v1"))
    _link(found)
    return found


def documented(found):
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.*")]
    words = {word for page in pages for word in re.findall(r"[\w-]+", page.read_text("utf-8"))}

    def is_shown(name):
        return re.findall(r"[\w-]+", name.partition("=")[0])[-1] in words

    names = {
        title: [name for name in each if is_shown(name) or title.startswith("results.json")]
        for title, each in found["names"].items()
    }
    signatures = {title: each for title, each in found["signatures"].items() if is_shown(title)}
    return found | {"names": names, "signatures": signatures}


def _module(found, module):
    found["names"][module.__name__] = list(module.__all__)
    for name in module.__all__:
        thing, title = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isfunction(thing):
            found["signatures"][title] = _signature(thing)
            returned = inspect.signature(thing).return_annotation
            if dataclasses.is_dataclass(returned) or hasattr(returned, "_fields"):
                _class(found, f"{title}()", returned)
        elif isinstance(thing, enum.EnumType):
            found["names"][title] = [f"{each.name}={each.value}" for each in thing]
        elif inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel):
            found["names"][title] = [f"{key}={value!r}" for key, value in thing()]
            _methods(found, title, thing)
        elif inspect.isclass(thing):
            if name.endswith("Env"):
                found["signatures"][title] = _signature(thing)
            _class(found, title, thing)


def _class(found, title, kind):
    if dataclasses.is_dataclass(kind):
        found["ordered"][title] = _public(each.name for each in dataclasses.fields(kind))
    elif hasattr(kind, "_fields"):
        found["ordered"][title] = list(kind._fields)
    found["names"][title] = _attributes(kind)
    _methods(found, title, kind)


def _env(found, env_id, scratch):
    env = gym.make(env_id, episode_blocks=3).unwrapped
    env.reset(seed=0)
    found["names"][f"info of {env_id}"] = list(env.step(env.action_space.sample())[4])
    found["names"][env_id] = _attributes(env)
    own = {"BDRIS-Beam-v0": "closed_form", "BDRIS-Probe-v0": "particle_filter"}
    baseline = own.get(env_id, "always_off")
    predict = bdris_agents.make_baseline(baseline, env).predict  # all else of it is internal
    found["signatures"][f"make_baseline() of {env_id}.predict"] = _signature(predict)
    _object(found, f"pretrained({env_id})", bdris_agents.pretrained(env_id))
    evaluation = bdris_agents.evaluate(env=env_id, episodes=2, episode_blocks=3)
    found["names"][f"evaluate() of {env_id}"] = _attributes(evaluation)
    found["names"][f"policies of {env_id}"] = list(evaluation.policies)
    found["names"]["a Score"] = _attributes(next(iter(evaluation.policies.values())))
    evaluation.save(scratch)
    _report(found, env_id, scratch)


def _link(found):
    class Looking:
        def block(self, link):
            found["names"]["a protocol's link"] = _attributes(link)
            return link.bs_beam, None

    bdris_gym.protocols.on_episodes(Looking(), [0], episode_blocks=1)


def _report(found, title, folder):
    with (folder / "results.csv").open(encoding="utf-8-sig") as file:
        found["ordered"][f"results.csv of {title}"] = next(csv.reader(file))
    results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    point = results.get("points", [results])[0]
    rows = [f"policies/{key}" for row in point["policies"].values() for key in row]
    found["names"][f"results.json of {title}"] = sorted({*results, *point, *rows})


def _object(found, title, thing):
    found["names"][title] = _attributes(thing)
    found["signatures"][f"{title}.predict"] = _signature(thing.predict)


def _attributes(thing):
    """Less those that torch and Python give, which change with their versions and not with ours."""
    import torch

    kind = thing if inspect.isclass(thing) else type(thing)
    given = [base for base in (torch.nn.Module, Exception, tuple) if issubclass(kind, base)]
    usual = {"to", "parameters", "state_dict", "load_state_dict", "eval", "train"}
    skipped = {name for base in given for name in dir(base)} - usual
    return _public(name for name in dir(thing) if name not in skipped)


def _public(names):
    return [name for name in names if not name.startswith("_")]


def _methods(found, title, kind):
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if not name.startswith("_") and method.__module__.startswith("bdris_"):
            found["signatures"][f"{title}.{name}"] = _signature(method)


def _signature(function):
    """As in Python: `name`, `name=default`, `*`, `*args` and `**keys`."""
    parts = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not any(part[0] == "*" for part in parts):
            parts.append("*")
        default = each.default.value if isinstance(each.default, enum.Enum) else each.default
        parts.append(str(each.replace(annotation=each.empty, default=default)))
    return parts


def _commands():
    scripts = re.findall(r"(bdris-\w+) = ", (ROOT / "setup.cfg").read_text("utf-8"))
    places = {name: SCRIPTS[name] for name in scripts}
    places |= {name: f"{name}.__main__" for name in COMMANDS}
    return {name: importlib.import_module(place).main for name, place in places.items()}


def _printed(main, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(list(arguments))
    return text.getvalue()


if __name__ == "__main__":
    kinds = [
        f' "{kind}": {{\n'
        + ",\n".join(
            f"  {json.dumps(title)}: {json.dumps(each)}" for title, each in lists.items() if each
        )
        + "\n }"
        for kind, lists in documented(describe()).items()
    ]
    print("{\n" + ",\n".join(kinds) + "\n}")
