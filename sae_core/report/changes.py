"""How one publication differs from the one before."""

from typing import TypedDict

from sae_core.indicators.chances import chance_of
from sae_core.report.publication import Publication
from sae_core.report.withholding import blanked, too_telling

# A move of less, in standard errors or in proportion, is rounding.
LEAST_MOVE = 1e-6


class Change(TypedDict):
    """An estimate that moved."""

    level: str
    domain: str
    indicator: str
    before: float
    after: float


def largest_changes(before: Publication, after: Publication, most: int = 20) -> list[Change]:
    """The model's estimates that moved most: in standard errors, or without those in proportion."""
    # A chance that goes from 0 to 0.003 has moved as far, in proportion, as anything can.
    chances = [name for name in after.indicators if chance_of(name)]
    # The last run may have published what today's rules withhold.
    rules = after.settings.rules(before.about["response"])
    earlier = blanked(before.table, too_telling(before.table, rules))
    both = after.own_rows[~after.own_rows["indicator"].isin(chances)].merge(
        earlier[earlier["estimator"] == before.estimator],
        on=["level", "domain", "indicator"],
        suffixes=("", "_before"),
    )
    standard_error = both["mse"].where(both["mse"] > 0) ** 0.5
    magnitude = both[["estimate_before", "estimate"]].abs().max(axis=1)
    move = (both["estimate"] - both["estimate_before"]).abs() / standard_error.fillna(magnitude)
    return [
        Change(
            level=row["level"],
            domain=row["domain"],
            indicator=row["indicator"],
            before=row["estimate_before"],
            after=row["estimate"],
        )
        for row in both.loc[move[move > LEAST_MOVE].nlargest(most).index].to_dict("records")
    ]


def still_published(changes: list[Change], publication: Publication) -> list[Change]:
    """Those of figures that the publication does not withhold."""
    rows = publication.own_rows
    blank = rows.loc[rows["estimate"].isna(), ["level", "domain", "indicator"]]
    withheld = set(blank.itertuples(index=False, name=None))
    return [x for x in changes if (x["level"], x["domain"], x["indicator"]) not in withheld]
