"""Formulas as MathML, which browsers draw with no script and no download. Bad LaTeX is a warning."""

import html
import re
from collections.abc import Callable
from xml.etree import ElementTree

from docutils import nodes
from latex2mathml.converter import convert_to_element
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

LOG = logging.getLogger(__name__)


def _mathml(node: nodes.Element, display: str) -> str:
    try:
        formula = convert_to_element(node.astext(), display=display)
    except Exception as error:  # the converter's errors have no common base
        LOG.warning("cannot read the formula %r: %r", node.astext(), error, location=node)
        return ""
    del formula.attrib["xmlns"]
    for element in list(formula.iter()):
        element.text = html.unescape(element.text or "")
        if re.match(r"\\[A-Za-z]", element.text):  # the converter passes on what it does not know
            LOG.warning("unknown command %s in a formula", element.text, location=node)
        _set_as_tex_does(element)
    return ElementTree.tostring(formula, encoding="unicode", short_empty_elements=False)


def _set_as_tex_does(element: ElementTree.Element) -> None:
    text = element.text or ""
    if element.tag == "mo" and text in ("/", "|", "∂"):
        element.attrib = {"lspace": "0", "rspace": "0", "stretchy": "false"} | element.attrib
    elif element.tag in ("mi", "mo") and re.fullmatch("[A-Za-z]{2,}", text):  # a function, such as log
        element.tag, element.attrib = "mo", {"lspace": "0.1em", "rspace": "0.17em"}
    elif element.tag in ("msup", "msubsup") and html.unescape(element[-1].text or "") in ("′", "″"):
        *base, prime = element  # fonts draw a prime raised already
        lowered = ElementTree.Element("msub" if element.tag == "msubsup" else "mrow")
        lowered.extend(base)
        element.tag, element[:] = "mrow", [lowered, prime]


def _visitor(display: str, wrapper: str) -> Callable[[HTML5Translator, nodes.Element], None]:
    def visit(translator: HTML5Translator, node: nodes.Element) -> None:
        translator.body.append(wrapper.format(_mathml(node, display)))
        raise nodes.SkipNode

    return visit


def setup(app: Sphinx) -> None:
    inline, block = _visitor("inline", "{}"), _visitor("block", '<div class="formula">{}</div>')
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
