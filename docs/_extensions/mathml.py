"""Turn formulas into MathML during the build, so that a browser needs no script to show them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _mathml(formula: nodes.Element, display: str) -> str:
    markup = convert(formula.astext(), display=display)
    if unknown := re.search(r"\\[A-Za-z]+", markup):  # the converter passes these through
        logging.getLogger(__name__).warning("unknown command %s", unknown[0], location=formula)
    return markup


def _inline(writer: HTML5Translator, formula: nodes.math) -> None:
    writer.body.append(_mathml(formula, "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, formula: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{_mathml(formula, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Offer the renderer to `html_math_renderer`."""
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
