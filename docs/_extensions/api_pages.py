"""Fill each page `reference/api/MODULE.md` with the names in that module's `__all__`.

To document another module, add a page with its name that holds a title and an introduction.
"""

import importlib
import inspect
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


def _entry(kind: str, name: str) -> str:
    if kind == "data":  # autodoc would show the docstring of the value's type
        return f".. py:data:: {name}\n"
    return f".. auto{kind}:: {name}\n{MEMBERS if kind == 'class' else ''}"


def _rst(text: str) -> str:
    return f"\n```{{eval-rst}}\n{text}\n```\n"


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    if not page.startswith(FOLDER):
        return
    module = page.removeprefix(FOLDER)
    modules = [each.removeprefix(FOLDER) for each in app.env.found_docs if each.startswith(FOLDER)]
    entries, elsewhere = defaultdict(list), []
    for name, value in _exports(module):
        if (home := _home(name, value, modules)) == module:
            entries[_kind(value)].append(_entry(_kind(value), name))
        else:
            elsewhere.append(f"{{py:obj}}`~{home}.{name}`")
    source[0] += _rst(f".. py:module:: {module}")
    for kind, heading in HEADINGS.items():
        if entries[kind]:
            source[0] += f"\n## {heading}\n" + _rst("\n".join(entries[kind]))
    if elsewhere:
        source[0] += f"\n## Also exported here\n\n{', '.join(elsewhere)}\n"


def setup(app: Sphinx) -> None:
    """Fill the pages as they are read."""
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("source-read", _fill)
