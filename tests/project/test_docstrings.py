"""Every public function and class explains its arguments, and has an example that runs."""

import doctest
import importlib
import inspect
import re

import pytest
from pydantic import BaseModel

MODULES = ["dispatch_env", "dispatch_env.view", "dispatch_baselines", "dispatch_agents"]
MODULES += ["dispatch_experiments", "dispatch_cli"]
# What is exported twice is tested once, under its first name.
PUBLIC = {
    getattr(module, name): f"{module.__name__}.{name}"
    for module in map(importlib.import_module, reversed(MODULES))
    for name in module.__all__
    if callable(getattr(module, name))
}
# Only the packages' own functions make these, from arguments of private types.
NEVER_CONSTRUCTED = {"ImprovedPolicy", "PolicyValues", "Agent", "CidPolicy", "Optimum"}
NEVER_CONSTRUCTED |= {"NumberAwareValue", "SizeAwareValue", "ValueFunction", "AutoscalerAgent"}
each_public_name = pytest.mark.parametrize("thing", PUBLIC, ids=PUBLIC.values())


def arguments_of(thing):
    if thing.__name__ in NEVER_CONSTRUCTED:
        return []
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return list(thing.model_fields)
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__):
        return []
    return list(inspect.signature(thing).parameters)


@each_public_name
def test_the_docstring_explains_every_argument(thing):
    explained = re.findall(r"^ {4}\**(\w+):", inspect.getdoc(thing), re.MULTILINE)
    assert set(arguments_of(thing)) <= set(explained)


@each_public_name
def test_the_docstring_has_an_example_and_all_its_examples_run(thing, here):
    assert re.search(r"^Example:\n.*>>> ", inspect.getdoc(thing), re.MULTILINE | re.DOTALL)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for test in doctest.DocTestFinder().find(thing, globs={}):
        runner.run(test, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)
