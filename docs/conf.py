"""Sphinx settings for the manual."""

import sys
from pathlib import Path

import survformula

ROOT = Path(__file__).parents[1]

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


def setup(app):
    """Write the full tables of the simulation studies from their stored results."""
    sys.path.append(str(ROOT))
    from validation import _page, _store

    studies = list(_store.read_all(ROOT / "validation").values())
    _store.write(ROOT / "docs" / "generated" / "studies.md", _page.page(studies).encode())
