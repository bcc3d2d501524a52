"""No tuned loop is without its twin."""

import ast
import re

import pytest
from helpers import ROOT

LOOPS = sorted((ROOT / "bdris_gym" / "physics").glob("*/loops/[a-z]*.py"))


@pytest.mark.parametrize("path", LOOPS, ids=lambda path: f"{path.parts[-3]}.{path.stem}")
def test_all_that_a_file_of_loops_offers_is_used_by_its_folders_twins(path):
    twins = (ROOT / "tests" / "physics" / path.parts[-3] / "test_loops.py").read_text("utf-8")
    nodes = ast.parse(path.read_text("utf-8")).body
    offered = [node.name for node in nodes if isinstance(node, ast.FunctionDef)]
    offered += [node.name for node in nodes if isinstance(node, ast.ClassDef) and not node.bases]
    used = set(re.findall(r"\w+", twins[twins.index("\ndef ") :]))
    assert offered and not [name for name in offered if name[0] != "_" and name not in used]
