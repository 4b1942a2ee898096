"""Sphinx settings for the manual."""

import os
import shutil
import sys
from pathlib import Path

import survformula

ROOT = Path(__file__).parents[1]

project = "survformula"
author = "The survformula developers"
copyright = author
release = survformula.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
myst_heading_anchors = 3

# The notebooks are kept without outputs, and run when the manual is built.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 120
os.environ.pop("MPLBACKEND", None)  # Any backend but the kernel's own would hide their figures.

autodoc_default_options = {"members": True, "inherited-members": "ValueError, UserWarning"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"survformula {release}"


def setup(app):
    """Copy in the notebooks, and write the simulation studies' tables from their results."""
    notebooks = ROOT / "docs" / "generated" / "notebooks"
    shutil.rmtree(notebooks, ignore_errors=True)
    notebooks.mkdir(parents=True)
    for path in (ROOT / "examples").glob("*.ipynb"):
        shutil.copy2(path, notebooks)

    sys.path.append(str(ROOT))
    from validation import _page, _store

    studies = list(_store.read_all(ROOT / "validation").values())
    _store.write(ROOT / "docs" / "generated" / "studies.md", _page.page(studies).encode())
