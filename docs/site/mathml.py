"""Formulas as MathML, which browsers draw with no script and no download. Bad LaTeX is a warning."""

import re
from collections.abc import Callable

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

LOG = logging.getLogger(__name__)


def _mathml(node: nodes.Element, display: str) -> str:
    try:
        markup = convert(node.astext(), display=display)
    except Exception as error:  # the converter's errors have no common base
        LOG.warning("cannot read the formula %r: %r", node.astext(), error, location=node)
        return ""
    for command in re.findall(r"\\[A-Za-z]+", markup):  # it passes on what it does not know
        LOG.warning("unknown command %s in a formula", command, location=node)
    # Space a slash and a function's name, such as log, as TeX does.
    markup = markup.replace("<mo>&#x0002F;</mo>", '<mo lspace="0" rspace="0">/</mo>')
    return re.sub(r"<m[io]>([A-Za-z]{2,})</m[io]>", r'<mo lspace="0.1em" rspace="0.17em">\1</mo>', markup)


def _visitor(display: str, wrapper: str) -> Callable[[HTML5Translator, nodes.Element], None]:
    def visit(translator: HTML5Translator, node: nodes.Element) -> None:
        translator.body.append(wrapper.format(_mathml(node, display)))
        raise nodes.SkipNode

    return visit


def setup(app: Sphinx) -> None:
    inline, block = _visitor("inline", "{}"), _visitor("block", '<div class="formula">{}</div>')
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
