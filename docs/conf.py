"""Sphinx settings. Nothing here needs the network."""

import gsmodel

project = "gsmodel"
release = gsmodel.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3

# Docstrings put code in single backticks.
default_role = "literal"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    # scikit-learn generates these, with references into its own manual.
    "exclude-members": "set_fit_request, set_score_request",
}
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"gsmodel {release}"
