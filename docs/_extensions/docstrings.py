"""Translate our docstrings for autodoc, which reads reStructuredText.

They are in Google's style, with some Markdown: `code`, $formulas$, *emphasis*, `## Headings`,
lists and fenced code. Examples are in doctest form.
"""

import re
import textwrap

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring

# Under napoleon's own "Returns", all that stands before a colon would be taken for a type.
STYLE = Config(
    napoleon_use_param=False, napoleon_custom_sections=[("Attributes", "params_style"), "Returns"]
)
MARKUP = re.compile(
    r"""
      (?P<doctest> ^[ ]*>>>.* (?:\n[ ]*\S.*)* )
    | ^(?P<indent>[ ]*) ```(?P<language>\w*)\n (?P<fenced>(?s:.*?)) \n[ ]*```$
    | ^\#+[ ] (?P<heading>.+)
    | `(?P<code>[^`]+)`
    | \$(?P<formula>[^$\s][^$]*)\$
    | (?P<literal_block> ::\n\n(?P<depth>[ ]+).* (?:\n+(?P=depth).*)* )
    | (?P<emphasis> (?<![\w*]) (?P<stars>\*\*?) \w[^*\n]* (?<=\S)(?P=stars) (?![\w*]) )
    | (?P<starred_argument_or_bullet> ^[ ]*\*{1,2}\w+: | ^[ ]*\*[ ] )
    | (?P<special> [*|\\] | (?<=\w)_\b )
    """,
    re.MULTILINE | re.VERBOSE,
)


def _translated(found: re.Match[str]) -> str:
    # An escaped space shows as nothing, and lets markup touch a letter, as in "`Route`s".
    before = r"\ " if re.match(r"[^\s(]", found.string[: found.start()][-1:]) else ""
    after = r"\ " if re.match(r"[^\s.,:;)]", found.string[found.end() :]) else ""
    match found.lastgroup:
        case "doctest":
            return f"\n{found[0]}"
        case "fenced":
            directive = f"{found['indent']}.. code-block:: {found['language'] or 'text'}"
            return f"\n{directive}\n\n{textwrap.indent(found['fenced'], '   ')}\n"
        case "heading":
            return f".. rubric:: {found['heading']}\n"
        case "code" if re.fullmatch(r"[A-Z]\w+|[a-z]+_[\w.]+", found["code"]):
            return f"{before}:py:obj:`{found['code']}`{after}"  # a link, if the name is public
        case "code":
            return f"{before}``{found['code'].strip()}``{after}"
        case "formula":
            return f"{before}:math:`{found['formula']}`{after}"
        case "special":
            return f"\\{found[0]}"
    return found[0]


def _translate(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    lines[:] = GoogleDocstring(MARKUP.sub(_translated, "\n".join(lines)), STYLE).lines()


def setup(app: Sphinx) -> None:
    """Translate each docstring that autodoc reads."""
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-docstring", _translate)
