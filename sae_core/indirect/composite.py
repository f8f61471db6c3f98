"""A mix of a direct and a synthetic estimate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray, FloatArray, IntArray
from sae_core.data.labels import ByLabel, Labels
from sae_core.data.survey_design import warn_unless_covering
from sae_core.errors import OptionError, counted, phrase, warn
from sae_core.indicators.catalogue import indicator_of
from sae_core.indirect.average_bias import AVERAGE_NOTE
from sae_core.indirect.results import CompositeResult
from sae_core.options import is_number, one_of, positive_number, warn_if_given
from sae_core.results import Facts, Result, labels_of, require_result
from sae_core.stages import keeps_warnings

Rule = Literal["ssd", "fixed", "mse", "common"]


@dataclass(frozen=True)
class Parts:
    """One indicator's two estimates and their precision, by the synthetic result's domains."""

    direct: FloatArray
    variance: FloatArray
    synthetic: FloatArray
    mse: FloatArray


def weights_by_mse(parts: Parts) -> FloatArray:
    """The best weight for each domain, if its two errors are independent (Schaible 1978)."""
    return parts.mse / (parts.mse + parts.variance)


def common_weight(parts: Parts) -> FloatArray:
    """One weight for all domains, which needs no MSE of a single one (Purcell and Kish 1979)."""
    sampled = np.isfinite(parts.direct)
    distance = ((parts.synthetic - parts.direct)[sampled] ** 2).sum()
    share = 1 - parts.variance[sampled].sum() / distance if distance else 0
    return np.full(sampled.size, np.clip(share, 0, 1))


@dataclass(frozen=True)
class _Matched:
    """Two results that can be mixed.

    Attributes:
        names: The columns that both have.
        labels: The synthetic result's domains, which are the composite's.
        places: The position among them of each of the direct result's.
        weight_sums: The direct result's.
    """

    direct: Result
    synthetic: Result
    names: list[str]
    labels: Labels
    places: IntArray
    weight_sums: pd.Series

    def placed(self, values: pd.Series | None) -> FloatArray:
        """The direct result's values, by the composite's domains; missing where it has none."""
        placed = np.full(len(self.labels), np.nan)
        if values is not None:
            placed[self.places] = np.asarray(values, dtype=float)
        return placed

    @property
    def sample_sizes(self) -> FloatArray:
        """Missing in a domain without sample."""
        sizes = self.placed(self.direct.levels[0].n_sample)
        return np.where(sizes > 0, sizes, np.nan)

    @property
    def population(self) -> FloatArray | None:
        """The domains' sizes, if the synthetic result has them."""
        sizes = self.synthetic.levels[0].n_population
        return None if sizes is None else sizes.to_numpy(dtype=float)

    def parts(self, name: str) -> Parts:
        """Those of one column."""
        table = self.direct.levels[0].mse_without_noise
        variances = None if table is None else table[name]
        return Parts(
            direct=self.placed(self.direct.estimates[name]),
            variance=_usable_variances(name, self.placed(variances), self.sample_sizes),
            synthetic=self.synthetic.estimates[name].to_numpy(),
            mse=self.synthetic.levels[0].standard_errors[name].to_numpy() ** 2,
        )


@keeps_warnings
def composite(
    direct: Result,
    synthetic: Result,
    rule: Rule = "ssd",
    delta: float = 1,
    weight: float | ByLabel | None = None,
) -> CompositeResult:
    """a * direct + (1 - a) * synthetic, for the columns that both have; a is 0 without sample.

    Args:
        direct: A result of `direct` or `horvitz_thompson`.
        synthetic: A result of an indirect estimator.
        rule: How a is found: ssd (by the sample's share of the domain), fixed, mse or common.
        delta: For ssd; a larger one borrows more.
        weight: For fixed: a number, or one per domain.

    Returns:
        Estimates for the synthetic result's domains, with each a as `composite_weight`. There is
        an MSE where both parts have one.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> survey = pd.DataFrame({"area": list("aabbccddee")})
        >>> survey["income"] = [5, 7, 7, 9, 9, 11, 11, 13, 13, 15]
        >>> census = pd.DataFrame({"area": list("abcdef")})
        >>> direct = sae.direct("income", survey, "area")
        >>> synthetic = sae.synthetic("income", survey, "area", census, "area")
        >>> result = sae.composite(direct, synthetic, rule="fixed", weight=0.5)
        >>> result.estimates["Mean"].round(1).to_dict()
        {'a': 8.0, 'b': 9.0, 'c': 10.0, 'd': 11.0, 'e': 12.0, 'f': 10.0}
    """
    require_result(direct, "direct")
    require_result(synthetic, "synthetic")
    rule = one_of("rule", rule, Rule)
    if rule != "ssd":
        warn_if_given(composite, phrase("it is for rule='ssd'"), delta=delta)
    if weight is not None and rule != "fixed":
        raise _mismatch()
    matched = _match(direct, synthetic)
    weigh = _weighing(matched, rule, delta=delta, weight=weight)
    _warn_unless_weights_expand(matched, rule)
    return _mix(matched, rule, weigh)


def _mismatch() -> OptionError:
    return OptionError(
        "composite needs a direct result and a synthetic one that share a column; "
        "weight goes with rule='fixed' only."
    )


def _match(direct: Result, synthetic: Result) -> _Matched:
    names = [name for name in synthetic.estimates.columns if name in direct.estimates]
    # Through `details`, a result that a user has made of other direct estimates will do too.
    weight_sums = direct.details.get("weight_sums")
    if not names or not isinstance(weight_sums, pd.Series):
        raise _mismatch()
    if (
        any(synthetic.facts_of(name).needs_line for name in names)
        and None not in (direct.threshold, synthetic.threshold)
        and direct.threshold != synthetic.threshold
    ):
        raise OptionError("The two results have different poverty lines. Give both one threshold.")
    labels = labels_of(synthetic)
    return _Matched(
        direct=direct,
        synthetic=synthetic,
        names=names,
        labels=labels,
        places=labels.require(labels_of(direct)),
        weight_sums=weight_sums,
    )


def _weighing(
    matched: _Matched, rule: Rule, *, delta: float, weight: float | ByLabel | None
) -> Callable[[Parts], FloatArray]:
    """The rule, as a function that gives a column's weights."""
    if rule == "mse":
        return weights_by_mse
    if rule == "common":
        return common_weight
    if rule == "fixed":
        weights = _fixed_weights(weight, matched.labels, sampled=matched.sample_sizes > 0)
    else:
        weights = _by_sample_share(matched.placed(matched.weight_sums), matched.population, delta)
    return lambda parts: weights


def _fixed_weights(weight: object, labels: Labels, sampled: BoolArray) -> FloatArray:
    values = np.full(len(labels), weight if is_number(weight) else np.nan)
    if isinstance(weight, Mapping | pd.Series) and all(is_number(x) for _, x in weight.items()):
        given = Labels.of(weight.keys(), column=labels.column, source="weight")
        values[labels.require(given)] = [value for _, value in weight.items()]
    if not ((values >= 0) & (values <= 1))[sampled].all():
        raise OptionError(
            "rule='fixed' needs weight: a number from 0 to 1, or one per sampled domain."
        )
    return values


def _by_sample_share(
    weight_sums: FloatArray, population: FloatArray | None, delta: float
) -> FloatArray:
    """Trust a domain's sample in full if it is as large as expected (Drew, Singh and Choudhry 1982)."""
    if population is None:
        raise OptionError("rule='ssd' needs domain sizes, which this synthetic result lacks.")
    covered = weight_sums / population
    shares = np.minimum(1, covered / positive_number("delta", delta))
    if (shares[covered > 0] > 0.999).all():
        warn(
            "The weights add up to every domain's size, so rule='ssd' returns the direct estimate "
            "however small the sample. Raise delta, or use rule='mse'."
        )
    return shares


def _warn_unless_weights_expand(matched: _Matched, rule: Rule) -> None:
    """The weights' scale matters where they are compared with the population, or give a total."""
    indicators = [indicator_of(name) for name in matched.names]
    has_totals = any(indicator is not None and indicator.total for indicator in indicators)
    if (rule == "ssd" or has_totals) and matched.population is not None:
        warn_unless_covering(
            "direct",
            weight_sum=matched.weight_sums.sum(),
            sizes=matched.population,
            sampled=matched.sample_sizes > 0,
            user="rule='ssd'" if rule == "ssd" else phrase("The direct part of a total"),
        )


def _usable_variances(name: str, variances: FloatArray, sizes: FloatArray) -> FloatArray:
    """A missing variance, or one of 0, takes the other domains' average per row.

    A variance of 0 would give the direct estimate all the weight where it deserves the least.
    """
    usable = variances > 1e-12 * np.nanmax(np.append(variances, 0))
    if not usable.any():
        return np.full(variances.size, np.nan)
    if replaced := int((~usable & (sizes > 0)).sum()):
        warn(
            f"The direct variance of {name!s} is 0 or missing in {counted(replaced, 'domain')}; the "
            "other domains' variance per row stands in."
        )
    return np.where(usable, variances, (sizes * variances)[usable].mean() / sizes)


def _mix(matched: _Matched, rule: Rule, weigh: Callable[[Parts], FloatArray]) -> CompositeResult:
    index = matched.labels.values
    estimates = pd.DataFrame(index=index)
    mse = pd.DataFrame(index=index)
    weights = pd.DataFrame(index=index)
    for name in matched.names:
        parts = matched.parts(name)
        share = np.where(np.isfinite(parts.direct), weigh(parts), 0)
        # A direct part without a share may be missing, and must not make the mix so.
        direct = np.nan_to_num(parts.direct)
        variance = np.where(share > 0, parts.variance, 0)
        estimates[name] = share * direct + (1 - share) * parts.synthetic
        mse[name] = share**2 * variance + (1 - share) ** 2 * parts.mse
        weights[name] = share
    sizes = matched.sample_sizes
    if weights[sizes > 0].isna().all(axis=None):
        raise OptionError(f"rule={rule!r} needs the direct variances and the synthetic MSE.")
    level = replace(
        matched.synthetic.levels[0],
        estimates=estimates,
        mse=None if mse.isna().all(axis=None) else mse,
        n_sample=pd.Series(np.nan_to_num(sizes), index),
    )
    return CompositeResult(
        estimator="composite",
        levels=(level,),
        fit=Facts({"rule": rule}),
        threshold=matched.synthetic.threshold,
        notes=(AVERAGE_NOTE, phrase("It also ignores the covariance of the two parts.")),
        warnings=(*matched.direct.warnings, *matched.synthetic.warnings),
        column_facts={name: matched.direct.facts_of(name) for name in matched.names},
        labels=matched.labels,
        composite_weight=weights,
    )
