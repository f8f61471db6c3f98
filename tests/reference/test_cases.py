"""Every reference case, through the public functions.

A family is a folder of case files and a module here of the same name. Its `check(case)` makes the
call and compares every block; its `is_slow(name)` keeps a case out of the one-minute subset.
"""

import importlib

import pytest

from tests.reference.cases import HERE, case_names, read_case


def cases():
    for folder in sorted((HERE / "synthetic").iterdir()):
        if (HERE / f"{folder.name}.py").exists():
            family = importlib.import_module(f"tests.reference.{folder.name}")
            for name in case_names(folder.name):
                marks = [pytest.mark.slow] if family.is_slow(name) else []
                yield pytest.param(family, name, id=name.removesuffix(".json"), marks=marks)


@pytest.mark.parametrize(("family", "name"), list(cases()))
def test_matches_r(family, name):
    family.check(read_case(name))
