"""The README and the manual say what the code does."""

import ast
import re
import runpy
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import mrtbinary as mrt
from tests.helpers import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(path):
    return path.read_text(encoding="utf-8")


@each_page
def test_code_blocks_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, content in re.findall(r"^```(\w*)\n(.*?)^```$", read(page), re.M | re.S):
        if language == "python":
            capsys.readouterr()
            exec(content, names)
        elif language == "text":
            assert capsys.readouterr().out == content
        else:
            assert (language, page.name) == ("sh", "README.md")  # .ci/run runs these


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", read(page)):
        assert (page.parent / name).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(page.parent / name), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_notebook_runs_and_its_stored_output_is_current(tmp_path):
    def shown(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
        return [o.get("text") or o["data"]["text/plain"] for o in outputs]

    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    stored = shown(notebook)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert len(list(filter(None, code.splitlines()))) <= 30
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert shown(notebook) == stored


def test_the_example_runs(capsys):
    runpy.run_path(str(DOCS / "examples" / "primary_analysis.py"))
    assert "reminder:logged_lag" in capsys.readouterr().out


def test_the_studies_command_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["studies", "windows", "--reps", "3"])
    runpy.run_module("tests.studies")
    assert "var(per-decision) / var(weighted)" in capsys.readouterr().out


def test_the_api_page_lists_every_public_name():
    modules = (mrt, mrt.plots, mrt.simulation, mrt.distributed, mrt.datasets)
    text = read(DOCS / "api.md")
    assert [n for m in modules for n in m.__all__ if not re.search(rf"[`.]{n}\b", text)] == []


def test_every_message_is_listed():
    rows = [line.split("|")[1] for line in read(DOCS / "messages.md").split("\n") if "|" in line]
    phrases, unlisted = re.findall("`(.*?)`", "".join(rows)), []
    for path in (ROOT / "mrtbinary").rglob("*.py"):
        for call in (
            node for node in ast.walk(ast.parse(read(path))) if isinstance(node, ast.Call)
        ):
            name = ast.unparse(call.func).rpartition(".")[2]
            if name in {"DataError", "ConvergenceError", "NoRoot", "warn", "refuse", "find"}:
                words = ast.unparse(call).replace("(s)", "s").replace("\\'", "'")
                parts = [node.value for node in ast.walk(call) if isinstance(node, ast.Constant)]
                worded = any(len(str(part).split()) > 3 for part in parts)
                if worded and not any(phrase in words for phrase in phrases):
                    unlisted.append(words)
    assert unlisted == []
