"""Sphinx's settings. README.md has the command that builds the site."""

import sys
from pathlib import Path

import mrtbinary

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "mrtbinary"
release = mrtbinary.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["api_reference", "disk_search", "mathml"]  # in site/
exclude_patterns = ["**.ipynb_checkpoints"]

# The pages use only what GitHub also renders: $x$, math fences and links to headings.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # tests/test_docs.py checks that the stored output is current

add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # each docstring gives the types in words
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
smartquotes_action = "D"  # dashes only: option values in docstrings keep their straight quotes
default_role = "literal"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # allows several names on a line
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mrtbinary {release}"
html_math_renderer = "mathml"
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
