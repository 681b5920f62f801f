"""The settings of the site that `make docs` builds. It needs no network to build or to read."""

import importlib.metadata
import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = html_title = "dispatch-env"
release = importlib.metadata.version("dispatch-env")
extensions = ["myst_parser", "api_pages", "command_page", "docstrings", "mathml", "sidebar"]

# The pages are Markdown as a repository browser shows it, with the same anchors and formulas.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_heading_anchors = 4
smartquotes_action = "D"  # only dashes, which autodoc sets between an argument and its meaning
lexers["csv"] = TextLexer()

add_module_names = False
autodoc_docstring_signature = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # they would show internal modules and aliases
maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_domain_indices = False
html_show_copyright = False
html_show_search_summary = False  # a page that was opened from a file may not fetch the others
