"""Finding and reading the reference cases and their data.

The synthetic ones are in this folder. The others may not be copied, and are read in place from
`../shared/reference`, or from the folder that SAEFLOW_REFERENCE names.
"""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import sae_core as sae

HERE = Path(__file__).parent
SHARED = Path(os.environ.get("SAEFLOW_REFERENCE", HERE.parents[2] / "shared" / "reference"))
OUTSIDE = ("austria", "sae")


def locate(name):
    """The path of 'austria/data/eusilcA_smp.csv' or '../real/mexico.parquet'.

    Skips where it is absent, but fails in CI.
    """
    if not name.startswith((*OUTSIDE, "../real/")):
        return HERE / name
    if not (SHARED / name).exists():
        reason = f"{name} may not be copied, so it is read in place, and {SHARED} does not hold it"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return SHARED / name


@cache
def _read(name):
    return sae.read_table(locate(name))


def read_data(name):
    return _read(name).copy()


def read_case(name):
    return json.loads(locate(name).read_text(encoding="utf-8"))


def case_names(family):
    """Every case of a family. An absent data set gives its folder, so that its skip is seen."""
    names = []
    for root, data_set in [(HERE, "synthetic"), *((SHARED, name) for name in OUTSIDE)]:
        if not (root / data_set).exists():
            names.append(f"{data_set}/{family}")
        files = sorted((root / data_set / family).glob("*.json"))
        names += [file.relative_to(root).as_posix() for file in files]
    return names


def paired(table, block):
    """Yield (column, labels, ours, theirs) for a block {column: {label: value}}; null is NaN."""
    ours = table.rename(index=str)
    for column, values in block.items():
        labels = list(values)
        theirs = np.array(list(values.values()), dtype=float)
        yield column, labels, ours.loc[labels, column].to_numpy(dtype=float), theirs
