"""Direct estimates as the columns of an area table, and what an area-level model reads from them."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.design_based.pooling import PooledPrecision
from sae_core.indicators.catalogue import facts_by_name
from sae_core.indicators.facts import SHARE, UNKNOWN, IndicatorFacts, lies_within_unit
from sae_core.results import Result

# Values that are all below this are as likely an amount in a large unit.
SMALLEST_TOP_SHARE = 0.05
# The key of a table's `attrs` under which its direct estimates are described.
DESCRIPTION = "direct_estimates"
# Columns of a `PooledPrecision`; the first two are prefixes to an indicator's name.
POOLED_SIZE, POOLED_VARIANCE = "n_pooled_", "Var_pooled_"
PSUS, SEEN, COMPLETE = "n_psu", "variance_seen", "surveyed_whole"


def direct_table(result: Result) -> pd.DataFrame:
    """A direct result as columns: each indicator, Var_ and n_eff_ before its name, n and n_kish; and
    the pooled precision."""
    parts = [result.estimates, pd.DataFrame({"n": result.levels[0].n_sample})]
    parts += [result.mse.add_prefix("Var_")] if result.mse is not None else []
    parts += [result.n_eff.add_prefix("n_eff_")] if "n_eff" in result.details else []
    parts += [result.n_kish.rename("n_kish")] if "n_kish" in result.details else []
    pooled: PooledPrecision | None = result.details.get("pooled")
    if pooled is not None:
        parts += [
            pooled.sizes.add_prefix(POOLED_SIZE),
            pooled.variances.add_prefix(POOLED_VARIANCE),
        ]
        parts += [
            pd.DataFrame({PSUS: pooled.psus, SEEN: pooled.seen, COMPLETE: 1 * pooled.complete})
        ]
    table = pd.concat(parts, axis=1)
    # Plain values, since pandas stores a table's attrs in Parquet files as JSON.
    facts = {name: asdict(result.facts_of(name)) for name in result.estimates}
    table.attrs = {DESCRIPTION: {"facts": facts, "is_complex": bool(pooled and pooled.is_complex)}}
    return table


def has_complex_design(areas: Areas) -> bool:
    """Whether the table's direct estimates are known to come from strata or PSUs."""
    return bool(areas.table.attrs.get(DESCRIPTION, {}).get("is_complex"))


def response_facts(areas: Areas, estimates: FloatArray | None = None) -> IndicatorFacts:
    """What `direct` said of an area model's response, or else what its name and values say.

    The model's `estimates` matter for one case: values that all lie from 0 to 1 without touching an
    end may be of anything, but are taken for shares before an estimate is let outside that range.
    """
    if (
        stored := areas.table.attrs.get(DESCRIPTION, {}).get("facts", {}).get(areas.response)
    ) is not None:
        return replace(IndicatorFacts(**stored), bounds=tuple(stored["bounds"]))
    facts = facts_by_name(areas.response)
    if facts.unit in ("income", "unknown") and _are_shares(
        areas.y, None if facts.unit == "income" else estimates
    ):
        return SHARE
    if facts.unit == "unknown" and (
        areas.y.min() == 0 or (areas.y.min() > 0 and areas.y.max() == 100)
    ):
        # Samples without a case, or with nothing else, of a count or of a rate in per cent.
        return IndicatorFacts(bounds=(0, 100 if areas.y.max() == 100 else np.inf))
    # A column named Mean that lies between 0 and 1 is more likely a share than an income.
    return UNKNOWN if facts.unit == "income" and lies_within_unit(areas.y) else facts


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
