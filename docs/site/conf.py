"""Sphinx's settings for the manual. The source folder is the repository's root, so relative links hold."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
sys.path.insert(0, str(Path(__file__).parents[2]))  # this checkout, whatever is installed

import spatialeff

project, release = "spatialeff", spatialeff.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "api_reference", "mathml", "navigation"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "data/README.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

# The sidebar. A page of docs/ that is not named here is listed under "More".
sidebar = {
    "Start": "choosing standard-errors stata",
    "Examples": "/notebooks/*",
    "Data and models": "inputs weights datasets instruments panels",
    "From a fit to a paper": "diagnostics effects predictions tests tables plots simulation",
    "Methods": "rank-and-sign flexible classical instruments unequal-variances fixed-effects saddlepoint",
    "Reference": "api accuracy speed bibliography /data/README /CHANGELOG contributing",
}

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # as on GitHub, so that two prices in a sentence are no formula
myst_heading_anchors = 4
nb_execution_mode = "off"
smartquotes_action = "D"  # dashes only, since an apostrophe may be a transpose

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # several names may share an entry
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # excerpts need requests that a browser refuses on file://
