"""A domain's mean over its known size: `direct` of the R package sae."""

import numpy as np
import pandas as pd

from sae_core.data.columns import Columns, as_table, column_list, complete_rows, numbers, weights_of
from sae_core.data.labels import encode
from sae_core.data.sizes import domain_sizes
from sae_core.design_based.linearisation import warn_of_small_weights
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.jobs import estimator
from sae_core.options import switch
from sae_core.results import Facts, Level, Result


@estimator
def horvitz_thompson(
    y: str,
    dom: Columns,
    data: pd.DataFrame,
    sweight: str | None = None,
    domsize: pd.DataFrame | pd.Series | None = None,
    replace: bool = False,
    *,
    na_rm: bool = False,
) -> Result:
    """Horvitz and Thompson's estimate of each domain's mean, with its variance.

    Args:
        y: The column to average.
        dom: The column of domains.
        data: The survey.
        sweight: Its column of weights. Without one, the sample is taken as simple random.
        domsize: Each domain's population: a Series by label, or a table of label and size.
        replace: Whether the sample was drawn with replacement.
        na_rm: Drop rows with a missing value, instead of refusing them.
    """
    used = [y, *column_list(dom), *column_list(sweight)]
    table = complete_rows(as_table(data, "data"), used, na_rm=switch("na_rm", na_rm))
    values, w = numbers(table, y), weights_of(table, sweight)
    if idle := int((w == 0).sum()):
        warn(f"{counted(idle, 'row')} of weight 0 take no part.")
    domains, labels = encode(table, dom)
    sizes = np.full(len(labels), np.nan)
    if domsize is not None:
        every, sizes = domain_sizes(domsize, column_list(dom), "domsize")
        domains, labels = every.require(labels)[domains], every
    elif sweight is not None or not switch("replace", replace):
        raise OptionError(
            "domsize is needed, unless the sample is unweighted and with replacement."
        )
    values, domains, w = values[w > 0], domains[w > 0], w[w > 0]
    counts = np.bincount(domains, minlength=len(labels))
    if (small := sizes < counts).any() and not replace:
        raise DataError(f"domsize is below the sample size in {listing(labels.values[small])}.")
    n = np.where(counts > 0, counts, np.nan)
    weight_sums = np.bincount(domains, w, counts.size)
    scaled = values if sweight is None else (n / sizes)[domains] * w * values
    means = np.bincount(domains, scaled, counts.size) / n
    squares = np.bincount(domains, (scaled - means[domains]) ** 2, counts.size)
    variances = squares / (n * np.where(n > 1, n - 1, np.nan))
    if not switch("replace", replace) and sweight is None:
        variances *= 1 - n / sizes
    elif not replace:
        warn_of_small_weights(w)
        variances = np.bincount(domains, w * (w - 1) * values**2, counts.size) / sizes**2 + 0 * n
    index = labels.values
    estimates, mse = (pd.DataFrame({"Mean": x}, index) for x in (means, variances))
    level = Level(labels.column, estimates, mse, pd.Series(counts, index), pd.Series(sizes, index))
    details = {"weight_sums": pd.Series(weight_sums, index), "labels": labels}
    return Result(
        "horvitz_thompson",
        (level,),
        Facts({"replace": replace}),
        details=details,
        column_facts=facts_for_outcome(["Mean"], values),
    )
