"""A folder holds one idea, says which, and has its tests in the same place under tests/."""

import ast

from support import ROOT

SOURCE = ROOT / "src" / "epispace"


def folders(root):
    return {path.parent.relative_to(root) for path in root.rglob("*.py")}


def test_each_folder_is_small_and_says_what_belongs_there():
    for folder in folders(SOURCE):
        assert len(list((SOURCE / folder).glob("*.py"))) <= 20, folder
        assert ast.get_docstring(ast.parse((SOURCE / folder / "__init__.py").read_text("utf-8")))


def test_the_tests_mirror_the_source():
    mirrored = {folder for folder in folders(ROOT / "tests") if folder.name != "support"}
    assert mirrored <= folders(SOURCE)
