"""Make the sidebar from the links in index.md, so that the page itself stays plain Markdown.

The heading "Guides" stands for the folder `guides`, and so on. A folder's pages come in the order
of the links under its heading, and any that have no link there come last.
"""

import re

from sphinx.application import Sphinx


def _add_toctrees(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    for section in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
        heading = section.partition("\n")[0]
        pages = sorted(
            each for each in app.env.found_docs if each.startswith(f"{heading.lower()}/")
        )
        linked = [each for each in re.findall(r"\]\((\S+?)\.md\)", section) if each in pages]
        if entries := "\n".join(dict.fromkeys([*linked, *pages])):
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}\n```\n"


def setup(app: Sphinx) -> None:
    """Add the sidebar's entries when the home page is read."""
    app.connect("source-read", _add_toctrees)
