"""The README, the manual and the docstrings say what the code does.

``python -m tests.test_docs`` refreshes the output stored in the pages and in the tutorial.
"""

import ast
import contextlib
import doctest
import inspect
import io
import os
import pkgutil
import re
import runpy
import shutil
import sys
import tempfile

import nbformat
import pytest
from nbclient import NotebookClient

import mrtbinary as mrt
from tests.helpers import PUBLIC, ROOT, needs_public
from tests.test_designs import tableone_deprecation

DOCS = ROOT / "docs"
TUTORIAL = DOCS / "tutorial.ipynb"
PAGES = [ROOT / "README.md", *sorted(set(DOCS.glob("*.md")) - {DOCS / "index.md"})]
REAL_TRIAL = DOCS / "drink-less.md"  # its data is not ours to ship
MODULES = mrt, mrt.plots, mrt.simulation, mrt.distributed, mrt.datasets
RAISE_MESSAGES = {
    "DataError",
    "ConvergenceError",
    "NoRoot",
    "warn",
    "refuse",
    "find",
    "doubt",
    "Doubt",
}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def read(path):
    return path.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_current_output(page):
    """Run the page's Python, and put in each text block what the block before it printed."""
    names, printed = {}, ""
    if page == REAL_TRIAL:
        shutil.copy(os.path.join(PUBLIC, "drink_less.csv"), ".")

    def run(block):
        nonlocal printed
        language, content = block.groups()
        assert language in {"python", "text", "math", "sh"}
        assert language != "sh" or page.name == "README.md"  # .ci/run runs these
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(content, names)
            printed = out.getvalue()
        return f"```text\n{printed}```" if language == "text" else block.group()

    return FENCE.sub(run, read(page))


def executed_tutorial():
    notebook = nbformat.read(TUTORIAL, as_version=4)
    folder = {"metadata": {"path": os.getcwd()}}
    return NotebookClient(notebook, resources=folder, record_timing=False).execute()


@tableone_deprecation
@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=[needs_public] * (p == REAL_TRIAL)) for p in PAGES],
)
def test_code_blocks_run_and_print_what_is_shown(page):
    assert with_current_output(page) == read(page)


@pytest.mark.parametrize("page", [*PAGES, TUTORIAL], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", FENCE.sub("", read(page))):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    contents = read(ROOT / "README.md")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in contents] == []
    menu = read(DOCS / "index.md").split("\n")
    assert [page.name for page in PAGES[1:] if page.stem not in menu] == []


def test_the_notebook_runs_and_its_stored_output_is_current(monkeypatch):
    def shown(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
        return [o.get("text") or o["data"]["text/plain"] for o in outputs]

    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel then shows its figures
    assert shown(executed_tutorial()) == shown(nbformat.read(TUTORIAL, as_version=4))


def public_objects():
    """What the modules export, and the classes that the API reference shows as returned."""
    exported = [getattr(module, name) for module in MODULES for name in module.__all__]
    reference = "".join(map(read, sorted((DOCS / "reference").glob("*.rst"))))
    shown = map(pkgutil.resolve_name, re.findall(r"^\.\. auto\w+:: ([\w.]+)", reference, re.M))
    return [found for found in dict.fromkeys([*exported, *shown]) if not inspect.ismodule(found)]


def documented():
    """Those objects and their methods, by name. Methods that statsmodels wrote are left out."""
    found = {}
    for owner in public_objects():
        found[f"{owner.__module__}.{owner.__qualname__}"] = owner
        for name in dir(owner) if inspect.isclass(owner) else []:
            method = inspect.getattr_static(owner, name, None)
            method = getattr(method, "__func__", method)
            ours = inspect.isfunction(method) and method.__module__.startswith("mrtbinary")
            if ours and not name.startswith("_") and name != "initialize":  # statsmodels' hook
                found[f"{method.__module__}.{method.__qualname__}"] = method
    return found


DOCUMENTED = documented()


@pytest.mark.parametrize("name", DOCUMENTED)
def test_every_public_docstring_has_an_example_that_runs(name):
    docstring = inspect.cleandoc(DOCUMENTED[name].__doc__ or "")
    example = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    assert "Examples\n--------" in docstring and example.examples
    flags, report = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS, []
    failed, _ = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        example, out=report.append
    )
    assert not failed, "".join(report)


def test_the_example_prints_what_the_readme_shows(capsys):
    runpy.run_path(str(DOCS / "examples" / "primary_analysis.py"))
    printed = capsys.readouterr().out
    shown = [text for kind, text in FENCE.findall(read(ROOT / "README.md")) if kind == "text"]
    assert shown and all(text in printed for text in shown)


def test_the_studies_command_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["studies", "windows", "--reps", "3"])
    runpy.run_module("tests.studies")
    assert "var(per-decision) / var(weighted)" in capsys.readouterr().out


def test_the_api_page_and_the_reference_list_every_public_name():
    names = [name for module in MODULES for name in module.__all__]
    text = read(DOCS / "api.md")
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []
    text = "".join(map(read, (DOCS / "reference").glob("*.rst")))
    names = set(names) - set(mrt.plots.__all__)  # that whole module is shown
    assert [name for name in names if not re.search(rf"^\.\. auto.*\.{name}\b", text, re.M)] == []


def test_every_message_is_listed():
    rows = [line.split("|")[1] for line in read(DOCS / "messages.md").split("\n") if "|" in line]
    phrases, unlisted = re.findall("`(.*?)`", "".join(rows)), []
    for path in (ROOT / "mrtbinary").rglob("*.py"):
        for call in (
            node for node in ast.walk(ast.parse(read(path))) if isinstance(node, ast.Call)
        ):
            name = ast.unparse(call.func).rpartition(".")[2]
            if name in RAISE_MESSAGES:
                words = ast.unparse(call).replace("(s)", "s").replace("\\'", "'")
                parts = [node.value for node in ast.walk(call) if isinstance(node, ast.Constant)]
                worded = any(len(str(part).split()) > 3 for part in parts)
                if worded and not any(phrase in words for phrase in phrases):
                    unlisted.append(words)
    assert unlisted == []


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for page in PAGES:
            if PUBLIC or page != REAL_TRIAL:
                page.write_text(with_current_output(page), encoding="utf-8")
        nbformat.write(executed_tutorial(), TUTORIAL)
        os.chdir(ROOT)
