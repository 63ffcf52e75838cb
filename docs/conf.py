"""Sphinx settings. The source folder is the repository's, so that notebooks are pages too.

Neither the build nor the built site needs the network.
"""

import sys
from pathlib import Path

from sphinx.domains.python import PyObject

import gsmodel

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = "gsmodel"
release = gsmodel.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "gallery",
    "mathml",
]
root_doc = "docs/index"
include_patterns = ["docs/**", "tutorials/**"]
exclude_patterns = [".*", "**/.*", "docs/_*"]

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
# The notebooks are stored with their outputs, and the tests run them.
nb_execution_mode = "off"
nb_merge_streams = True

# Docstrings put code in single backticks.
default_role = "literal"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    # scikit-learn generates these, with references into its own manual.
    "exclude-members": "set_fit_request, set_score_request",
}
autodoc_typehints = "none"
autosummary_generate = False
napoleon_use_ivar = True
# Sphinx heads them "Variables", which here means a model's unknowns.
next(field for field in PyObject.doc_field_types if field.name == "variable").label = "Attributes"
napoleon_attr_annotations = False
strip_signature_backslash = True  # or a fitted attribute loses its underscore
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"gsmodel {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_extra_path = ["_root"]
