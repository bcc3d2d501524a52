import contextlib
import importlib
import re
import runpy
import shlex
import shutil
import sys
import warnings

import pytest
from bdris_agents.learners import LEARNERS, learner_of
from bdris_agents.runs.settings import COMMON_KEYS, read_experiment
from bdris_agents.studies.plan import plan_study
from helpers import ROOT

from bdris_gym import Scenario, load_scenario
from bdris_gym.output.terminal import Parser
from bdris_gym.settings import parse_assignments, parse_lists

COMMANDS = {
    "evaluate.py": "bdris_agents.commands.evaluate",
    "train.py": "bdris_agents.commands.train",
    "bdris-channels": "bdris_gym.channels",
    "bdris-codebook": "bdris_agents.codebook",
}
PAGES = {page.name: page for page in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def samples(language, slow=()):
    return [
        pytest.param(code, id=f"{name}-{index}", marks=[pytest.mark.slow] * (name in slow))
        for name in PAGES
        for index, code in enumerate(re.findall(rf"```{language}\n(.*?)```", text(name), re.S))
    ]


@pytest.mark.parametrize(
    "code", samples("python", ["python.md", "codebooks.md", "learning.md", "probe.md"])
)
def test_python_samples_run(code, runs, tmp_path, monkeypatch):
    shutil.copytree(runs, tmp_path / "runs")
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "__main__"})


@pytest.mark.parametrize("code", samples("yaml"))
def test_yaml_samples_load(code, tmp_path):
    path = tmp_path / "sample.yaml"
    path.write_text(code, encoding="utf-8")
    if "algo:" in code:
        assert plan_study(read_experiment(path))
    else:
        assert load_scenario(path) != Scenario()


def shell_commands():
    """Each of our commands in the manual: in a block, or in a sentence if it begins with python."""
    found = {}
    for name in PAGES.keys() - {"CHANGELOG.md", "reference.md"}:
        blocks = "".join(re.findall(r"```bash\n(.*?)```", text(name), re.S)).replace("\\\n", " ")
        inline = re.findall(r"`((?:python |evaluate.py |train.py )[^`]*)`", text(name))
        inline = [each for each in inline if not re.fullmatch(r"python -m bdris\S+", each)]  # names
        for line in (*blocks.splitlines(), *inline):
            words = shlex.split(line, comments=True)
            words = words[1 + (words[1:2] == ["-m"]) :] if words[:1] == ["python"] else words
            if words and (words[0] in COMMANDS or words[0].startswith(("bdris", "benchmarks"))):
                found[f"{name}: {' '.join(words)}"] = words
    return [pytest.param(found[key], id=key) for key in sorted(found)]


@pytest.mark.parametrize("words", shell_commands())
def test_shell_samples_parse(words, monkeypatch):
    def parse(parser, command, argv):
        arguments = parser.parse_args(argv)
        settings = parse_assignments(getattr(arguments, "set", []))
        parsed.append(settings | parse_lists(getattr(arguments, "sweep", [])))

    parsed = []
    monkeypatch.setattr(Parser, "run", parse)
    monkeypatch.setattr(sys, "argv", words)
    name = COMMANDS.get(words[0], words[0])
    module = importlib.import_module(name)
    if not hasattr(module, "Parser") and not hasattr(module, "__path__"):
        assert words[1:] == []  # it takes no argument
        return
    with contextlib.suppress(SystemExit), warnings.catch_warnings(action="ignore"):
        module.main(words[1:]) if hasattr(module, "main") else runpy.run_module(
            name, run_name="__main__"
        )
    assert parsed[0].keys() <= {*COMMON_KEYS, "sweep", *learner_of("ppo").known_keys()}


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_is_documented():
    assert [key for key in Scenario.model_fields if f"`{key}`" not in text("scenarios.md")] == []
    tuned = {key for name in LEARNERS for key in learner_of(name).limits.model_fields}
    pages = text("runs.md") + text("learning.md")
    assert [key for key in tuned if f"`{key}`" not in pages] == []


def test_the_reference_is_that_of_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert made == text("reference.md"), "Run `make reference`."
