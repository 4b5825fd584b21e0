"""Run the code in the README, the docs and the docstrings, check the figures shown, and follow the links."""

import ast
import contextlib
import doctest
import importlib
import io
import pkgutil
import re
from pathlib import Path

import pytest

import spatialeff

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["spatialeff", *(found.name for found in pkgutil.walk_packages(spatialeff.__path__, "spatialeff."))]
DOCUMENTED = [
    name
    for name in MODULES
    if ">>>" in Path(importlib.util.find_spec(name).origin).read_text(encoding="utf-8")
]
PARTS = re.compile(
    r"^```(?P<language>\w*)\n(?P<block>.*?)^```"
    r"|^(?P<heading>#+ )"
    r"|`[^`\n]*`"  # inline code, in which nothing counts
    r"|(?P<figure>[-−]?\d[\d,]*(?:\.\d+)?)(?P<percent>%?)<!--(?P<source>.*?)-->",
    re.DOTALL | re.MULTILINE,
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def run(code, names):
    """What a block prints, and then the value of its last line, as a notebook would show it."""
    tree = ast.parse(code)
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(tree, "the page", "exec"), names)
        value = eval(compile(ast.fix_missing_locations(ast.Expression(last)), "the page", "eval"), names)
    return printed.getvalue() + ("" if value is None else repr(value))


def is_code(block):
    """Whether a `text` block is an example that cannot run here, such as one on the reader's own files."""
    try:
        return any(isinstance(node, ast.Call) for node in ast.walk(ast.parse(block)))
    except SyntaxError:
        return False


def check_figures(text):
    """Run a page's code, and hold the outputs and the quoted figures to it."""
    names, printed = {}, None
    for part in PARTS.finditer(text):
        if part["language"] == "python":
            printed = run(part["block"], names)
        elif part["heading"] or part["language"] == "sh":
            printed = None
        elif part["language"] == "text" and printed is not None and not is_code(part["block"]):
            remaining = (line.split() for line in printed.splitlines())  # each search goes on from the last
            for line in filter(str.strip, part["block"].splitlines()):
                assert line.split() in remaining, f"The page shows\n{line}\nbut the code gives\n{printed}"
        elif part["figure"]:
            shown = part["figure"].replace("−", "-").replace(",", "")
            value = eval(part["source"].strip(), names) * (100 if part["percent"] else 1)
            digits = len(shown.partition(".")[2])
            assert round(float(value), digits) == float(shown), f"The page shows {part[0]}, which is {value}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_gives_the_figures_shown(page):
    check_figures(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("```text\na   1\nc 3\n```", "```text\nc 3\na 1\n```"),
        ("It gives:\n\n```text\n-0.126\n```", "It gives:\n\n```text\n-0.127\n```"),
        ("It is −0.13<!-- x -->.", "It is 0.13<!-- x -->."),
        ("It is 12.6%<!-- -x -->.", "It is 12.5%<!-- -x -->."),
    ],
)
def test_a_wrong_figure_is_caught(right, wrong):
    code = "```python\nx = -0.126\nprint('a 1', 'b 2', 'c 3', sep='\\n')\nx\n```\n\n"
    check_figures(code + right)
    with pytest.raises(AssertionError, match="The page shows"):
        check_figures(code + wrong)


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for link in re.findall(r"\]\(([^)\s]+)\)", prose):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or target.suffix != ".md" or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text] == []


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert result.attempted > 0 and result.failed == 0
