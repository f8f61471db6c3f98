"""How one publication differs from the one before."""

from typing import TypedDict

import numpy as np
import pandas as pd

from sae_core.indicators.chances import chance_of
from sae_core.report.publication import Publication
from sae_core.report.withholding import too_telling

# A move of less, in standard errors or in proportion, is rounding.
LEAST_MOVE = 1e-6


class Change(TypedDict):
    """An estimate that moved."""

    level: str
    domain: str
    indicator: str
    before: float
    after: float


def _earlier_estimates(before: Publication, after: Publication) -> pd.Series:
    """By the position of each of the later table's rows; missing where there is none to compare."""
    # The last run may have published what today's rules withhold.
    rules = after.settings.rules(before.about["response"])
    estimates = before.table["estimate"].mask(too_telling(before.table, rules))
    earlier = np.full(len(after.table), np.nan)
    for level in after.levels:
        old = before.grids.get((level, before.estimator))
        new = after.grids.get((level, after.estimator))
        if old is None or new is None:
            continue
        wide = old.wide(estimates).reindex(index=new.domains, columns=new.indicators)
        for name, rows in zip(new.indicators, new.rows, strict=True):
            # A chance that goes from 0 to 0.003 has moved as far, in proportion, as anything can.
            if not chance_of(name):
                earlier[rows[rows >= 0]] = wide[name].to_numpy()[rows >= 0]
    return pd.Series(earlier).dropna()


def largest_changes(before: Publication, after: Publication, most: int = 20) -> list[Change]:
    """The model's estimates that moved most: in standard errors, or without those in proportion."""
    earlier = _earlier_estimates(before, after)
    table = after.table.reset_index(drop=True)
    later, mse = table["estimate"][earlier.index], table["mse"][earlier.index]
    standard_error = mse.where(mse > 0) ** 0.5
    magnitude = earlier.abs().clip(lower=later.abs())
    move = (later - earlier).abs() / standard_error.fillna(magnitude)
    moved = move[move > LEAST_MOVE].nlargest(most).index
    return [
        Change(
            level=row["level"],
            domain=row["domain"],
            indicator=row["indicator"],
            before=row["before"],
            after=row["estimate"],
        )
        for row in table.loc[moved].assign(before=earlier[moved]).to_dict("records")
    ]


def still_published(changes: list[Change], publication: Publication) -> list[Change]:
    """Those of figures that the publication does not withhold."""
    rows = publication.own_rows
    blank = rows.loc[rows["estimate"].isna(), ["level", "domain", "indicator"]]
    withheld = set(blank.itertuples(index=False, name=None))
    return [x for x in changes if (x["level"], x["domain"], x["indicator"]) not in withheld]
