"""The package's names, which it imports only when they are first used."""

import ast
from pathlib import Path

import pytest

import sae_core


def test_python_finds_each_name_where_type_checkers_are_told_it_is():
    tree = ast.parse(Path(sae_core.__file__).read_text(encoding="utf-8"))
    (for_checkers,) = (node.body for node in tree.body if isinstance(node, ast.If))
    told = {alias.name: node.module for node in for_checkers for alias in node.names}
    assert {name: getattr(sae_core, name).__module__ for name in sae_core.__all__} == told
    assert set(told) <= set(dir(sae_core))


def test_a_module_is_an_attribute_and_an_unknown_name_is_none(monkeypatch):
    monkeypatch.delitem(vars(sae_core), "errors", raising=False)
    assert sae_core.errors.SaeError is sae_core.SaeError
    with pytest.raises(AttributeError, match="no attribute 'epb'"):
        _ = sae_core.epb
