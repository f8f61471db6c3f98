"""Direct estimates as the columns of an area table, and what an area-level model reads from them."""

from dataclasses import asdict, replace

import pandas as pd

from sae_core.data.areas import Areas
from sae_core.indicators.catalogue import facts_by_name
from sae_core.indicators.facts import UNKNOWN, IndicatorFacts, lies_within_unit
from sae_core.results import Result

# The key of a table's `attrs` under which its direct estimates are described.
FACTS = "indicator_facts"


def direct_table(result: Result) -> pd.DataFrame:
    """A direct result as columns: each indicator, Var_ and n_eff_ before its name, n and n_kish."""
    parts = [result.estimates, pd.DataFrame({"n": result.levels[0].n_sample})]
    parts += [result.mse.add_prefix("Var_")] if result.mse is not None else []
    parts += [result.n_eff.add_prefix("n_eff_")] if "n_eff" in result.details else []
    parts += [result.n_kish.rename("n_kish")] if "n_kish" in result.details else []
    table = pd.concat(parts, axis=1)
    # Plain values, since pandas stores a table's attrs in Parquet files as JSON.
    table.attrs = {FACTS: {name: asdict(result.facts_of(name)) for name in result.estimates}}
    return table


def response_facts(areas: Areas) -> IndicatorFacts:
    """What `direct` said of an area model's response, or else what its name says."""
    if (stored := areas.table.attrs.get(FACTS, {}).get(areas.response)) is not None:
        return replace(IndicatorFacts(**stored), bounds=tuple(stored["bounds"]))
    facts = facts_by_name(areas.response)
    # A column named Mean that lies between 0 and 1 is more likely a share than an income.
    return UNKNOWN if facts.unit == "income" and lies_within_unit(areas.y) else facts
