"""Fill each page `reference/api/MODULE.md` with the names in that module's `__all__`.

To document another module, add a page with its name that holds a title.
The names are grouped by the comments in `__all__`, if it has any, and otherwise by their kind.
"""

import importlib
import inspect
import re
from collections import defaultdict
from collections.abc import Iterator

from sphinx.application import Sphinx

FOLDER = "reference/api/"
MEMBERS = "   :members:\n   :special-members: __call__\n   :exclude-members: model_config\n"
HEADINGS = {
    "function": "Functions",
    "class": "Classes",
    "exception": "Errors and warnings",
    "data": "Constants and types",
}


def _exports(module_name: str) -> Iterator[tuple[str, object]]:
    module = importlib.import_module(module_name)
    for name in module.__all__:
        if not name.startswith("_") and not inspect.ismodule(value := getattr(module, name)):
            yield name, value


def _home(name: str, value: object, modules: list[str]) -> str:
    """Return the module whose page documents a name that several of them may export."""
    package = (getattr(value, "__module__", None) or "").partition(".")[0]
    exporters = [each for each in modules if dict(_exports(each)).get(name) is value]
    return min(exporters, key=lambda each: (each.partition(".")[0] != package, len(each)))


def _kind(value: object) -> str:
    if inspect.isclass(value):
        return "exception" if issubclass(value, BaseException) else "class"
    return "function" if inspect.isroutine(inspect.unwrap(value)) else "data"


def _topics(module_name: str) -> dict[str, str]:
    """Return, for each name that stands under a comment in `__all__`, that comment."""
    source = inspect.getsource(importlib.import_module(module_name))
    groups = re.findall(r'^ +# (.+?)\.?\n((?: +"\w+",\n)+)', source, re.MULTILINE)
    return {name: topic for topic, names in groups for name in re.findall(r"\w+", names)}


def _entry(name: str, value: object) -> str:
    kind = _kind(value)
    if kind == "data":  # autodoc would show the docstring of the value's type
        shown = f"   :value: {value}\n" if isinstance(value, int | float) else ""
        return f".. py:data:: {name}\n{shown}"
    return f".. auto{kind}:: {name}\n{MEMBERS if kind == 'class' else ''}"


def _rst(text: str) -> str:
    return f"\n```{{eval-rst}}\n{text}\n```\n"


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    if not page.startswith(FOLDER):
        return
    module = page.removeprefix(FOLDER)
    modules = [each.removeprefix(FOLDER) for each in app.env.found_docs if each.startswith(FOLDER)]
    topics, elsewhere = _topics(module), []
    entries = defaultdict(list, {} if topics else {heading: [] for heading in HEADINGS.values()})
    for name, value in _exports(module):
        if (home := _home(name, value, modules)) == module:
            entries[topics.get(name, HEADINGS[_kind(value)])].append(_entry(name, value))
        else:
            elsewhere.append(f"{{py:obj}}`~{home}.{name}`")
    source[0] += _rst(f".. automodule:: {module}")
    for heading, directives in entries.items():
        if directives:
            source[0] += f"\n## {heading}\n" + _rst("\n".join(directives))
    if elsewhere:
        source[0] += f"\n## Also exported here\n\n{', '.join(elsewhere)}\n"


def _skip_bare_fields(
    app: Sphinx, kind: str, name: str, member: object, skip: bool, options: object
) -> bool | None:
    """Leave out a named tuple's fields, whose class describes them."""
    return True if str(getattr(member, "__doc__", "")).startswith("Alias for field") else None


def setup(app: Sphinx) -> None:
    """Fill the pages as they are read."""
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("source-read", _fill)
    app.connect("autodoc-skip-member", _skip_bare_fields)
