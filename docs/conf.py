"""Sphinx's settings. The pages are plain Markdown; index.myst and reference.rst serve the site alone."""

import tvrestore

project, release = "tvrestore", tvrestore.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
source_suffix = {".md": "markdown", ".myst": "markdown", ".rst": "restructuredtext"}
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]  # which lets a line name several
html_theme, html_title, html_show_copyright = "furo", "tvrestore", False
# Curled quotes could not be pasted into code.
smartquotes = False
