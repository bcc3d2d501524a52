import re
import runpy
import shutil

import pytest
from bdris_agents.learners import LEARNERS, learner_of
from bdris_agents.runs.settings import read_experiment
from bdris_agents.studies.plan import plan_study
from helpers import ROOT

from bdris_gym import Scenario, load_scenario

PAGES = {page.name: page for page in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def samples(language):
    return [
        pytest.param(code, id=f"{name}-{index}")
        for name in PAGES
        for index, code in enumerate(re.findall(rf"```{language}\n(.*?)```", text(name), re.S))
    ]


@pytest.mark.parametrize("code", samples("python"))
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
    pages = text("training.md") + text("learning.md")
    assert [key for key in tuned if f"`{key}`" not in pages] == []


def test_the_reference_is_that_of_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert made == text("reference.md"), "Run `make reference`."
