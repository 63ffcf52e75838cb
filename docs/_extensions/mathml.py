"""Typeset mathematics as MathML while building, so that a page loads no script from elsewhere."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

#: What the converter lacks, in terms that it has.
SPELLINGS = {
    r"\begin{aligned}": r"\begin{array}{ll}",
    r"\end{aligned}": r"\end{array}",
    r"\lVert": r"\|",  # these two would stretch to the height of the whole formula
    r"\rVert": r"\|",
    r"\arg": r"\operatorname{arg}",
}
#: Where its spacing is not TeX's: beside a function's name, and around a bar or a slash.
SPACINGS = {
    r"(</m[in]>)(<mi>(?:log|exp)</mi>)": r'\1<mspace width="0.17em"/>\2',
    r"(<mi>(?:log|exp)</mi>)(<mi>)": r'\1<mspace width="0.17em"/>\2',
    r"<mo([^>]*>&#x000(?:7C|2F);)": r'<mo lspace="0" rspace="0"\1',
    r"<mi>:</mi>": "<mo>:</mo>",
}


def typeset(node, display):
    latex = node.astext()
    for unknown, known in SPELLINGS.items():
        latex = latex.replace(unknown, known)
    if "\\" in (found := convert(latex, display=display)):
        logging.getLogger(__name__).warning("cannot typeset %s", latex, location=node)
    for pattern, spaced in SPACINGS.items():
        found = re.sub(pattern, spaced, found)
    return found


def inline(writer, node):
    writer.body.append(typeset(node, "inline"))
    raise nodes.SkipNode


def block(writer, node):
    writer.body.append(f'<div class="formula">{typeset(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
    return {"parallel_read_safe": True}
