"""Every public function says what each argument is and what it gives, with an example that runs."""

import doctest
import inspect
import re

import pytest

import sae_core
import sae_flows

FUNCTIONS = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (sae_core, sae_flows)
    for name in package.__all__
    if inspect.isfunction(getattr(package, name))
}


def section(function, title):
    found = re.search(rf"(?ms)^{title}:\n(.*?)(?=^\S|\Z)", inspect.getdoc(function))
    return found[1] if found else ""


@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstring_describes_every_argument_and_the_result(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    described = re.findall(r"(?m)^    \**(\w+): \S", section(function, "Args"))
    assert described == list(signature.parameters)
    assert signature.return_annotation is None or section(function, "Returns").strip()


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstring_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        section(FUNCTIONS[name], "Example"), globs={}, name=name, filename=None, lineno=0
    )
    assert any(step.want for step in example.examples), "The example shows no result."
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example, out=report.append).failed == 0, "".join(report)
