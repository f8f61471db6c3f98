"""A kernel that was compiled for another table, or another helper, is never loaded."""

import importlib
import os
import pkgutil
import runpy
import subprocess
import sys

import numpy as np
import pytest

import sae_core
from sae_core.compiling import fingerprint, kernel


def kernel_with(table, helper="2 * x"):
    names = {"TABLE": table}
    exec(f"def helper(x): return {helper}\ndef kernel(x): return helper(x) + TABLE[0]", names)
    return names["kernel"]


def test_fingerprint_follows_the_tables_and_helpers_that_a_kernel_reaches():
    first = fingerprint(kernel_with(np.array([0.1, 0.5])))
    assert fingerprint(kernel_with(np.array([0.1, 0.5]))) == first
    assert fingerprint(kernel_with(np.array([0.1, 0.6]))) != first
    assert fingerprint(kernel_with(np.array([0.1, 0.5]), helper="3 * x")) != first


@pytest.mark.slow
def test_every_kernel_is_defined_after_all_that_it_uses():
    """The fingerprint is taken at the definition, and cannot see what comes later in the file."""
    checked = 0
    for found in pkgutil.walk_packages(sae_core.__path__, "sae_core."):
        for value in vars(importlib.import_module(found.name)).values():
            if hasattr(value, "py_func"):
                assert fingerprint(value) in value._cache._impl.filename_base, value.__name__
                checked += 1
    assert checked > 20


@pytest.mark.slow
def test_a_change_in_another_file_reaches_a_cached_kernel(tmp_path):
    (tmp_path / "main.py").write_text(
        "from sae_core.compiling import kernel\nfrom table import SIZE\n"
        "@kernel\ndef size():\n    return SIZE\nprint(size())"
    )
    for size in ("4", "55"):
        (tmp_path / "table.py").write_text(f"SIZE = {size}")
        run = subprocess.run([sys.executable, tmp_path / "main.py"], capture_output=True, text=True)
        assert run.stdout.strip() == size, run.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX's owners and modes")
@pytest.mark.parametrize(("mode", "cached"), [(0o700, True), (0o777, False)])
def test_with_nothing_writable_a_kernel_is_cached_only_in_a_private_folder(
    tmp_path, monkeypatch, mode, cached
):
    (tmp_path / "installed.py").write_text("def four():\n    return 4")
    # A file in a folder's place stops even root.
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, "/dev/null/home")
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (spare := tmp_path / f"saeflow-kernels-{os.getuid()}").mkdir()
    spare.chmod(mode)
    assert kernel(runpy.run_path(str(tmp_path / "installed.py"))["four"])() == 4
    assert bool(list(spare.rglob("*.nbi"))) == cached


@pytest.mark.slow
def test_of_two_processes_that_need_a_kernel_one_compiles_it_and_says_so(tmp_path):
    (tmp_path / "main.py").write_text(
        """
import pathlib, sys, time
from sae_core import compilations
from sae_core.compiling import kernel

@kernel
def twice(x):
    return 2 * x

folder = pathlib.Path(__file__).parent
(folder / f"{sys.argv[1]}.ready").touch()
while len(list(folder.glob("*.ready"))) < 2:
    time.sleep(0.01)
with compilations.watched(print):
    print(twice(2))
"""
    )
    runs = [
        subprocess.Popen(
            [sys.executable, tmp_path / "main.py", x], stdout=subprocess.PIPE, text=True
        )
        for x in "ab"
    ]
    assert sorted(run.communicate()[0].split() for run in runs) == [["4"], ["twice", "4"]]
