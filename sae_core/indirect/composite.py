"""A mix of a direct and a synthetic estimate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.labels import Labels
from sae_core.data.survey_design import warn_unless_covering
from sae_core.errors import OptionError, counted, warn
from sae_core.indicators.catalogue import indicator_of
from sae_core.indirect.average_bias import AVERAGE_NOTE
from sae_core.jobs import estimator
from sae_core.options import is_number, named, non_default, positive_number, warn_unused
from sae_core.results import Facts, Result, labels_of, require_result


@dataclass(frozen=True)
class _Parts:
    """One indicator's inputs, by the synthetic result's domains. `given` is a rule's own weight."""

    direct: FloatArray
    variance: FloatArray
    synthetic: FloatArray
    mse: FloatArray
    given: FloatArray


def _given(parts: _Parts) -> FloatArray:
    return parts.given


def _by_mse(parts: _Parts) -> FloatArray:
    """Schaible (1978)."""
    return parts.mse / (parts.mse + parts.variance)


def _common(parts: _Parts) -> FloatArray:
    """Purcell and Kish (1979)."""
    sampled = np.isfinite(parts.direct)
    distance = ((parts.synthetic - parts.direct)[sampled] ** 2).sum()
    share = 1 - parts.variance[sampled].sum() / distance if distance else 0
    return np.full(sampled.size, np.clip(share, 0, 1))


RULES: dict[str, Callable[[_Parts], FloatArray]] = {
    "ssd": _given,
    "fixed": _given,
    "mse": _by_mse,
    "common": _common,
}


def _usable(name: str, variance: FloatArray, sizes: FloatArray) -> FloatArray:
    """A missing variance, or one of 0, takes the other domains' average per row."""
    good = variance > 1e-12 * np.nanmax(np.append(variance, 0))
    if not good.any():
        return variance * np.nan
    if replaced := int((~good & (sizes > 0)).sum()):
        warn(
            f"The direct variance of {name} is 0 or missing in {counted(replaced, 'domain')}; the "
            "other domains' variance per row stands in."
        )
    return np.where(good, variance, (sizes * variance)[good].mean() / sizes)


def _fixed_weights(weight: Any, labels: Labels, sampled: Any) -> FloatArray:
    values = np.full(len(labels), weight if is_number(weight) else np.nan)
    if isinstance(weight, Mapping | pd.Series) and all(is_number(x) for _, x in weight.items()):
        given = Labels.of(weight.keys(), column=labels.column, source="weight")
        values[labels.require(given)] = [x for _, x in weight.items()]
    if not ((values >= 0) & (values <= 1))[sampled].all():
        raise OptionError(
            "rule='fixed' needs weight: a number from 0 to 1, or one per sampled domain."
        )
    return values


@estimator
def composite(
    direct: Result,
    synthetic: Result,
    rule: str = "ssd",
    delta: float = 1,
    weight: float | Mapping[Any, float] | pd.Series | None = None,
) -> Result:
    """a * direct + (1 - a) * synthetic, for the columns that both have; a is 0 without sample.

    Args:
        direct: A result of `direct` or `horvitz_thompson`.
        synthetic: A result of an indirect estimator.
        rule: How a is found: ssd (by the sample's share of the domain), fixed, mse or common.
        delta: For ssd; a larger one borrows more.
        weight: For fixed: a number, or one per domain.
    """
    set_by_user = non_default(composite, locals())
    own, other = (
        require_result(x, name).levels[0]
        for x, name in ((direct, "direct"), (synthetic, "synthetic"))
    )
    rule = named("rule", rule, *RULES)
    function = RULES[rule]
    if rule != "ssd":
        warn_unused(set_by_user, ["delta"], "it is for rule='ssd'")
    names = [x for x in other.estimates if x in own.estimates]
    labels = labels_of(synthetic)
    if not names or "weight_sums" not in direct.details or (weight is not None and rule != "fixed"):
        raise OptionError(
            "composite needs a direct result and a synthetic one that share a column; "
            "weight goes with rule='fixed' only."
        )
    if (
        any(synthetic.facts_of(name).needs_line for name in names)
        and None not in (direct.threshold, synthetic.threshold)
        and direct.threshold != synthetic.threshold
    ):
        raise OptionError("The two results have different poverty lines. Give both one threshold.")
    at = labels.require(labels_of(direct))

    def placed(values: Any) -> FloatArray:
        out = np.full(len(labels), np.nan)
        out[at] = np.nan if values is None else np.asarray(values, dtype=float)
        return out

    sizes = placed(own.n_sample)
    sizes = np.where(sizes > 0, sizes, np.nan)
    given: FloatArray = np.zeros(len(labels))
    if rule == "fixed":
        given = _fixed_weights(weight, labels, sizes > 0)
    elif rule == "ssd":
        given = _by_sample_share(placed(direct.weight_sums), other.n_population, delta)
    has_totals = any(getattr(indicator_of(name), "total", False) for name in names)
    if (rule == "ssd" or has_totals) and other.n_population is not None:
        user = "rule='ssd'" if rule == "ssd" else "The direct part of a total"
        population = other.n_population.to_numpy(dtype=float)
        warn_unless_covering("direct", direct.weight_sums.sum(), population, sizes > 0, user)
    estimates, mse, weights = (pd.DataFrame(index=labels.values) for _ in range(3))
    for name in names:
        values = placed(own.estimates[name])
        errors = other.standard_errors[name].to_numpy() ** 2
        variance = _usable(name, placed(None if own.mse is None else own.mse[name]), sizes)
        parts = _Parts(values, variance, other.estimates[name].to_numpy(), errors, given)
        a = np.where(np.isfinite(values), function(parts), 0)
        estimates[name] = a * np.nan_to_num(values) + (1 - a) * parts.synthetic
        mse[name] = a**2 * np.where(a > 0, variance, 0) + (1 - a) ** 2 * errors
        weights[name] = a
    if weights.isna().all().all() or weights[sizes > 0].isna().all().all():
        raise OptionError(f"rule={rule!r} needs the direct variances and the synthetic MSE.")
    level = replace(other, estimates=estimates, mse=None if mse.isna().all().all() else mse)
    level = replace(level, n_sample=pd.Series(np.nan_to_num(sizes), labels.values))
    notes = AVERAGE_NOTE, "It also ignores the covariance of the two parts."
    details = {"composite_weight": weights, "labels": labels}
    fit = Facts({"rule": rule})
    warnings = (*direct.warnings, *synthetic.warnings)
    return Result(
        "composite",
        (level,),
        fit,
        synthetic.threshold,
        details,
        notes,
        warnings,
        column_facts={name: direct.facts_of(name) for name in names},
    )


def _by_sample_share(weight_sums: FloatArray, population: Any, delta: float) -> FloatArray:
    """Drew, Singh and Choudhry (1982)."""
    if population is None:
        raise OptionError("rule='ssd' needs domain sizes, which this synthetic result lacks.")
    covered = weight_sums / population.to_numpy(dtype=float)
    shares = np.minimum(1, covered / positive_number("delta", delta))
    if (shares[covered > 0] > 0.999).all():
        warn(
            "The weights add up to every domain's size, so rule='ssd' returns the direct estimate "
            "however small the sample. Raise delta, or use rule='mse'."
        )
    return shares
