"""Write equations as MathML, which browsers draw with no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

# The converter's output, and the same with TeX's spacing: around exp, a sign, a bar and a slash.
TIGHT = '<mo lspace="0" rspace="0"'
SPACING = {
    "<mi>exp</mi>": '<mo lspace="0.17em" rspace="0">exp</mo>',
    "&#x00028;</mo><mo>&#x02212;": f"&#x00028;</mo>{TIGHT}>&#x02212;",
    '<mo stretchy="false">&#x0007C;': f'{TIGHT} stretchy="false">&#x0007C;',
    "<mo>&#x0002F;": f"{TIGHT}>&#x0002F;",
}


def to_mathml(node: nodes.Element, latex: str, display: str) -> str:
    mathml = convert(latex, display=display)
    if unknown := re.search(r"\\\w+|>&<", mathml):  # the converter passes these through as text
        logging.getLogger(__name__).warning("Cannot draw %s", unknown.group(), location=node)
    for plain, spaced in SPACING.items():
        mathml = mathml.replace(plain, spaced)
    return mathml


def visit_inline(writer, node: nodes.math) -> None:
    writer.body.append(to_mathml(node, node.astext(), "inline"))
    raise nodes.SkipNode


def visit_block(writer, node: nodes.math_block) -> None:
    """The converter has no ``gathered``, so each of its lines becomes an equation."""
    latex = node.astext()
    lines = [latex]
    if gathered := re.fullmatch(r"\s*\\begin{gathered}(.*)\\end{gathered}\s*", latex, re.S):
        lines = gathered.group(1).split("\\\\\n")
    drawn = "".join(to_mathml(node, line, "block") for line in lines)
    writer.body.append(f'<div class="equations">{drawn}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
    return {"parallel_read_safe": True}
