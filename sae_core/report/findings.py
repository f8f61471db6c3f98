"""A fit's diagnostics as quantiles and bins, each with a sentence on what it says of this run.

No household's own value is among them, so they may be stored and published.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.errors import counted
from sae_core.results import Result

MOST_POINTS, FEWEST_IN_BIN = 99, 10
CLEAR_SKEW = 0.5
CLEAR_KURTOSIS = 1.5
CLEAR_SPREAD = 1.6
LARGE_COOK = 0.5

Finding = dict[str, Any]


def _normality(name: str, values: Any, matters: str) -> Finding:
    standard = (values - values.mean()) / values.std()
    count = min(MOST_POINTS, max(values.size // 2, 3))
    shares = np.arange(1, count + 1) / (count + 1)
    edges = np.linspace(-4, 4, 33 if values.size > 300 else 13)
    skewness = float(np.mean(standard**3))
    kurtosis = float(np.mean(standard**4))
    faults = [f"skewed to the {'right' if skewness > 0 else 'left'}"] * (
        abs(skewness) > max(CLEAR_SKEW, 2 * (6 / values.size) ** 0.5)
    )
    faults += ["heavy in the tails"] * (
        kurtosis - 3 > max(CLEAR_KURTOSIS, 2 * (24 / values.size) ** 0.5)
    )
    verdict = (
        f"are {' and '.join(faults)}" if faults else "are close to normal, as the model assumes"
    )
    figures = f"skewness {skewness:.2f} and kurtosis {kurtosis:.1f}, against 0 and 3"
    return {
        "kind": "normality",
        "title": name.capitalize(),
        "sentence": f"The {name} {verdict}: {figures}.{f' {matters}' if faults else ''}",
        "normal": ndtri(shares).tolist(),
        "quantiles": np.quantile(standard, shares).tolist(),
        "edges": edges.tolist(),
        "density": (
            np.histogram(standard, edges)[0] / values.size / (edges[1] - edges[0])
        ).tolist(),
    }


def _against_fitted(fitted: pd.Series, residuals: pd.Series) -> Finding:
    bins = np.array_split(
        np.argsort(fitted.to_numpy(), kind="stable"), min(20, fitted.size // FEWEST_IN_BIN)
    )
    x, r = fitted.to_numpy(), residuals.to_numpy()
    deviations = [float(r[rows].std(ddof=1)) for rows in bins]
    third = max(len(bins) // 3, 1)
    ratio = sum(deviations[-third:]) / max(sum(deviations[:third]), 1e-300)
    sentence = "The residuals spread about as widely in the lowest third of fitted values as in the highest."
    if not 1 / CLEAR_SPREAD < ratio < CLEAR_SPREAD:
        sentence = (
            f"The residuals spread {ratio:.1f} times as widely at high fitted values as at low ones. "
            "Another transformation may suit better."
        )
    points = {
        "fitted": [float(x[rows].mean()) for rows in bins],
        "means": [float(r[rows].mean()) for rows in bins],
    }
    return {
        "kind": "spread",
        "title": "Residuals by fitted value",
        "sentence": sentence,
        "deviations": deviations,
        **points,
    }


def _influence(distances: pd.Series) -> Finding:
    edges = np.arange(-8, 1.5, 0.5)
    large = int((distances > LARGE_COOK).sum())
    sentence = (
        f"No single household steers the coefficients: every Cook's distance is under {LARGE_COOK}."
    )
    if large:
        sentence = (
            f"Cook's distance is over {LARGE_COOK} for {counted(large, 'household')}. "
            "One such household can steer the coefficients, so check the data."
        )
    counts = np.histogram(
        np.log10(distances.dropna().clip(10 ** edges[0], 10 ** edges[-1])), edges
    )[0]
    return {
        "kind": "influence",
        "title": "Influence of single households",
        "sentence": sentence,
        "edges": edges.tolist(),
        "counts": counts.tolist(),
    }


def _profile(profile: pd.Series, chosen: float) -> Finding:
    sentence = f"The transformation uses λ = {chosen:.4g}. The higher the curve, the better a value fits the survey."
    points = {"values": profile.index.tolist(), "likelihoods": profile.tolist(), "chosen": chosen}
    return {"kind": "profile", "title": "Choice of λ", "sentence": sentence, **points}


def findings_of(result: Result) -> list[Finding]:
    """Those that the result's fit has."""
    fit: Any = result.fit
    unit, found = hasattr(fit, "cooks_distance"), []
    samples = (
        (
            "std_residuals",
            "household errors" if unit else "standardised residuals",
            "Rates far from the middle, and the intervals, may be off.",
        ),
        ("random_effects", "area effects", "Unusual areas are pulled too far toward the rest."),
    )
    for attribute, name, matters in samples:
        values = np.asarray(getattr(fit, attribute, ()), dtype=float)
        if values.size >= FEWEST_IN_BIN and np.ptp(values) > 0:
            found.append(_normality(name, values, matters))
    if np.size(getattr(fit, "fitted", ())) >= 3 * FEWEST_IN_BIN:
        found.append(_against_fitted(fit.fitted, fit.residuals))
    if unit:
        found.append(_influence(fit.cooks_distance))
        if (profile := fit.lambda_profile()) is not None:
            found.append(_profile(profile.dropna(), fit.to_dict()["lambda"]))
    return found
