"""The warning that a model disagrees with its survey, from the table of their comparison."""

from collections.abc import Callable

import pandas as pd

from sae_core.data.census import EVERYONE
from sae_core.errors import listing, phrase
from sae_core.indicators.catalogue import facts_by_name


def _shown(name: str, value: float) -> str:
    if facts_by_name(name).unit == "share":
        return f"{value:.1%}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _national_gap(row: pd.Series) -> str:
    name = row["indicator"]
    where_surveyed = ""
    # The test was of the second figure, so it is given wherever it tells another story.
    if abs(row["model_where_surveyed"] - row["model"]) > row["survey_se"]:
        where_surveyed = f" ({_shown(name, row['model_where_surveyed'])} where the survey went)"
    return phrase(
        f"Over the whole census its {name!s} is {_shown(name, row['model'])}{where_surveyed}, and the "
        f"survey's {_shown(name, row['survey'])}, with a standard error of "
        f"{_shown(name, row['survey_se'])}."
    )


def disagreements(table: pd.DataFrame, cause: Callable[[], str]) -> tuple[str, ...]:
    """A warning if any row is flagged. Only national figures are quoted: others may be withheld."""
    wrong = table[table["flagged"]]
    if wrong.empty:
        return ()
    is_national = wrong["level"] == EVERYONE
    sentences = [_national_gap(row) for _, row in wrong[is_national].iterrows()]
    for level, rows in wrong[~is_national].groupby("level", sort=False):
        sentences.append(
            phrase(
                f"By {level!r}, its {listing(rows['indicator'].unique(), quote=False)} is off in "
                f"{listing(rows['area'].unique())}."
            )
        )
    opening = phrase(
        "The model disagrees with the survey beyond sampling error, and its MSE does not show that."
    )
    return (" ".join([opening, *sentences, cause()]),)
