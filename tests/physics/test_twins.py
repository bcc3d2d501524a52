"""No tuned loop is without its twin."""

import ast

import pytest
from helpers import ROOT

LOOPS = sorted((ROOT / "bdris_gym" / "physics").glob("*/loops/[a-z]*.py"))


def names_in_code(source):
    """Those that its code uses. An import, a comment or a docstring tests nothing."""
    nodes = list(ast.walk(ast.parse(source)))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    return names | {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def test_only_code_counts_as_a_use():
    source = 'from loops import a\n\ndef test():\n    """b"""\n    c(loops.d)  # e\n'
    assert names_in_code(source) & set("abcde") == set("cd")


@pytest.mark.parametrize("path", LOOPS, ids=lambda path: f"{path.parts[-3]}.{path.stem}")
def test_all_that_a_file_of_loops_offers_is_used_by_its_folders_twins(path):
    twins = ROOT / "tests" / "physics" / path.parts[-3] / "test_loops.py"
    nodes = ast.parse(path.read_text("utf-8")).body
    offered = [node.name for node in nodes if isinstance(node, ast.FunctionDef)]
    offered += [node.name for node in nodes if isinstance(node, ast.ClassDef) and not node.bases]
    used = names_in_code(twins.read_text("utf-8"))
    assert offered and not [name for name in offered if name[0] != "_" and name not in used]
