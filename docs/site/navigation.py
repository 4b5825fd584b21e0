"""The sidebar and the front page, kept out of the pages so that those stay plain Markdown."""

import re
import shutil
from fnmatch import fnmatch
from pathlib import Path

from sphinx.application import Sphinx


def _sidebar(sections: dict[str, str], pages: list[str]) -> str:
    """A hidden table of contents for each section, and one for the pages that no section names."""
    listed = {}
    for caption, names in sections.items():
        patterns = [name[1:] if name.startswith("/") else f"docs/{name}" for name in names.split()]
        listed[caption] = [page for pattern in patterns for page in pages if fnmatch(page, pattern)]
    listed["More"] = [page for page in pages if not any(page in group for group in listed.values())]
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *group, "```", ""])
        for caption, group in listed.items()
        if group
    )


def _adapt(app: Sphinx, page: str, source: list[str]) -> None:
    pages = sorted(app.env.found_docs - {app.config.root_doc})
    notebooks = [name for name in pages if name.startswith("notebooks/")]
    # A site has no folder to list, so a link to the notebooks' folder opens the first.
    source[0] = re.sub(r"\]\(((?:\.\./)?)notebooks/?\)", rf"](\1{notebooks[0]}.ipynb)", source[0])
    if page in notebooks:  # Jupyter's anchors keep a heading's capitals, and Sphinx's do not
        source[0] = re.sub(r"\]\((?:[\w.]+\.ipynb)?#[^)\s]+\)", lambda link: link[0].lower(), source[0])
    if page == app.config.root_doc:
        source[0] += _sidebar(app.config.sidebar, pages)


def _write_front_page(app: Sphinx, error: Exception | None) -> None:
    front = Path(app.outdir, f"{app.config.root_doc}.html")
    if error is None and front.exists():
        shutil.copyfile(front, front.with_name("index.html"))


def setup(app: Sphinx) -> None:
    app.add_config_value("sidebar", {}, "env")
    app.connect("source-read", _adapt)
    app.connect("build-finished", _write_front_page)
