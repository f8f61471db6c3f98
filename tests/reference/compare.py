"""Comparing results with a case's blocks, at the case's own tolerances."""

import numpy as np
import pandas as pd
import pytest

from tests.reference.cases import paired, read_data

R_NAMES = {"MSE": "mse", "HT": "ht", "X_calib": "x_calib", "Ci": "error_variances"}
FIT_NAMES = {"std_errors": "standard_errors"}


def arguments_of(case):
    return {R_NAMES.get(name, name): value for name, value in case["arguments"].items()}


def tables_of(case):
    tables = {name: read_data(path) for name, path in case.get("data", {}).items()}
    for name, rows in case.get("dropped_rows_from_1", {}).items():
        tables[name] = tables[name].drop(index=[row - 1 for row in rows])
    return tables


def close(table, block, relative, absolute=0.0):
    """A stored 0 means below 1e-12 of its column's largest value; a null must be missing."""
    for column, _, ours, theirs in paired(table, block):
        floor = np.where(theirs == 0, 1e-12 * np.nanmax(np.abs(np.append(theirs, 0))), 0)
        wrong = ~(np.abs(ours - theirs) <= relative * np.abs(theirs) + absolute + floor)
        wrong &= ~(np.isnan(ours) & np.isnan(theirs))
        assert not wrong.any(), (column, ours[wrong][:5], theirs[wrong][:5])


def within_noise(table, block, errors, multiple):
    """Gives the root mean square of difference over standard error."""
    scores = []
    for column, labels, ours, theirs in paired(table, block):
        noise = np.array([errors[column][label] for label in labels], dtype=float)
        known = ~np.isnan(theirs)
        assert (np.abs(ours - theirs)[known] <= multiple * noise[known] + 1e-15).all(), column
        scores += list((ours - theirs)[known & (noise > 0)] / noise[known & (noise > 0)])
    return np.sqrt(np.mean(np.square(scores)))


def median_ratio(table, block, tolerance):
    for column, _, ours, theirs in paired(table, block):
        ratio = np.median(ours[theirs > 0] / theirs[theirs > 0])
        assert abs(ratio - 1) <= tolerance, (column, ratio)


def same_fit(ours, theirs, relative, zero=0.0):
    for name, expected in theirs.items():
        found = ours[name] if name in ours else ours[FIT_NAMES[name]]
        if isinstance(expected, dict):
            same_fit(
                dict(pd.Series(found).items()) if not isinstance(found, dict) else found,
                expected,
                relative,
                zero,
            )
        else:
            allowed = zero if expected == 0 else 0
            assert found == pytest.approx(expected, rel=relative, abs=allowed), name


def multiple_of(rule):
    """7 from '7 mc_se'."""
    return float(rule.split()[0])
