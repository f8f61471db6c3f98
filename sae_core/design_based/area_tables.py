"""Direct estimates as the columns of an area table, and what an area-level model reads from them."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.design_based.result import DirectResult
from sae_core.indicators.catalogue import facts_by_name
from sae_core.indicators.facts import SHARE, UNKNOWN, IndicatorFacts, lies_within_unit
from sae_core.results import Result

# Values that are all below this are as likely an amount in a large unit.
SMALLEST_TOP_SHARE = 0.05
# The key of a table's `attrs` under which its direct estimates are described.
DESCRIPTION = "direct_estimates"
# Columns of a `PooledPrecision`; the first two are prefixes to an indicator's name.
POOLED_SIZE = "n_pooled_"
POOLED_VARIANCE = "Var_pooled_"
PSUS = "n_psu"
SEEN = "variance_seen"
COMPLETE = "surveyed_whole"


def direct_table(result: Result) -> pd.DataFrame:
    """A direct result as columns: each indicator, Var_ and n_eff_ before its name, n and n_kish; and
    the pooled precision. Another estimator's result gives those of them that it has."""
    parts = [result.estimates, pd.DataFrame({"n": result.levels[0].n_sample})]
    if (variances := result.levels[0].mse_without_noise) is not None:
        parts.append(variances.add_prefix("Var_"))
    is_complex = False
    if isinstance(result, DirectResult):
        parts += _design_columns(result)
        is_complex = result.pooled is not None and result.pooled.is_complex
    table = pd.concat(parts, axis=1)
    # Plain values, since pandas stores a table's attrs in Parquet files as JSON.
    facts = {name: asdict(result.facts_of(name)) for name in result.estimates.columns}
    table.attrs = {DESCRIPTION: {"facts": facts, "is_complex": is_complex}}
    return table


def _design_columns(result: DirectResult) -> list[pd.DataFrame]:
    parts = []
    if result.n_eff is not None:
        parts.append(result.n_eff.add_prefix("n_eff_"))
    if result.n_kish is not None:
        parts.append(result.n_kish.to_frame("n_kish"))
    if (pooled := result.pooled) is not None:
        by_domain = {PSUS: pooled.psus, SEEN: pooled.seen, COMPLETE: pooled.complete.astype(int)}
        parts += [
            pooled.sizes.add_prefix(POOLED_SIZE),
            pooled.variances.add_prefix(POOLED_VARIANCE),
            pd.DataFrame(by_domain),
        ]
    return parts


def has_complex_design(areas: Areas) -> bool:
    """Whether the table's direct estimates are known to come from strata, PSUs or replicates."""
    return bool(areas.table.attrs.get(DESCRIPTION, {}).get("is_complex"))


def response_facts(areas: Areas, estimates: FloatArray | None = None) -> IndicatorFacts:
    """What `direct` said of an area model's response, or else what its name and values say.

    The model's `estimates` matter for one case: values that all lie from 0 to 1 without touching an
    end may be of anything, but are taken for shares before an estimate is let outside that range.
    """
    described = areas.table.attrs.get(DESCRIPTION, {}).get("facts", {})
    if (stored := described.get(areas.response)) is not None:
        return replace(IndicatorFacts(**stored), bounds=tuple(stored["bounds"]))
    facts = facts_by_name(areas.response)
    y = areas.y
    if facts.unit == "income" and lies_within_unit(y):
        # A column named Mean that lies between 0 and 1 is more likely a share than an income.
        return SHARE if _are_shares(y, None) else UNKNOWN
    if facts.unit != "unknown":
        return facts
    if _are_shares(y, estimates):
        return SHARE
    # Samples without a case, or with nothing else, of a rate in per cent or of a count.
    if y.min() >= 0 and y.max() == 100:
        return IndicatorFacts(bounds=(0, 100))
    if y.min() == 0:
        return IndicatorFacts(bounds=(0, np.inf))
    return facts


def _are_shares(values: FloatArray, estimates: FloatArray | None) -> bool:
    if not lies_within_unit(values):
        return False
    if np.isin(values, (0, 1)).any():
        return True
    return (
        estimates is not None
        and values.max() > SMALLEST_TOP_SHARE
        and not lies_within_unit(estimates)
    )
