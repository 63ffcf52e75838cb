"""Turn the gallery's lists of notebooks into cards, each with its notebook's richest figure."""

from pathlib import Path

import nbformat
from docutils import nodes


def richest_figure(path):
    outputs = (o for cell in nbformat.read(path, 4).cells for o in cell.get("outputs", ()))
    return max((output.get("data", {}).get("image/png", "") for output in outputs), key=len)


def add_pictures(app, tree, page):
    if page != "docs/gallery":
        return
    for item in tree.findall(nodes.list_item):
        item.parent["classes"] = ["gallery"]
        link = item.next_node(nodes.reference)["refuri"]
        picture = richest_figure(Path(app.srcdir, "docs", link).with_suffix(".ipynb"))
        html = f'<a href="{link}"><img alt="" src="data:image/png;base64,{picture}"></a>'
        item.insert(0, nodes.raw("", html, format="html"))


def setup(app):
    app.connect("doctree-resolved", add_pictures)
    return {"parallel_read_safe": True}
