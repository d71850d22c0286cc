"""Every example runs in its quick form, and is in the index."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = [path for path in sorted(EXAMPLES.rglob("*.py")) if "__main__" in path.read_text("utf-8")]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_an_example_runs(script, request, tmp_path, monkeypatch, capsys):
    needs_files = '"folder"' in script.read_text("utf-8")
    folder = [str(request.getfixturevalue("shared"))] if needs_files else []
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), *folder, "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_the_index_lists_every_example():
    index = (EXAMPLES / "README.md").read_text("utf-8")
    assert [path.name for path in SCRIPTS if path.name not in index] == []
