"""Sphinx settings for the manual."""

import survformula

project = "survformula"
author = "The survformula developers"
copyright = author
release = survformula.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "inherited-members": "ValueError, UserWarning"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"survformula {release}"
