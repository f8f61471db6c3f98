"""The survey's design: its weights, strata and primary sampling units."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sae_core.errors import listing
from sae_flows.config.guessing.columns import (
    MOST_LEVELS,
    Column,
    Table,
    group_count,
    joint_codes,
    twin_of,
)
from sae_flows.config.guessing.guess import Guess, Sureness
from sae_flows.config.guessing.names import Hint, words_of

MEASURES = (Hint.AGE, Hint.COUNT, Hint.OUTCOME, Hint.POVERTY_LINE, Hint.WEIGHT)


def adds_up_to_census(column: Column, census: Table | None) -> bool:
    """Whether its sum is within a tenth of the census's rows."""
    if census is None or not census.is_complete or not census.rows:
        return False
    return bool(abs(column.present.sum() / census.rows - 1) < 0.1)


def guess_weights(survey: Table, census: Table | None, taken: Collection[str]) -> Guess:
    """Numbers above 0 that are named as weights, or add up as weights do."""
    positive = [
        x
        for x in survey.others(taken)
        if x.present.size
        and x.present.min() >= 0
        and np.mean(x.present > 0) > 0.9
        and x.missing_share < 0.1
        and not (x.is_flag and x.distinct == 2)
    ]
    own = [x for x in positive if census is None or twin_of(x, census) is None]
    if named := [x for x in positive if x.hints(Hint.WEIGHT)]:
        # Replicate weights carry a number, and a person's weight in kilos is in the census too.
        best = max(
            named,
            key=lambda x: (
                not words_of(x.name)[-1].isdigit(),
                adds_up_to_census(x, census),
                x in own,
            ),
        )
        reason, sureness = "its name fits", Sureness.LIKELY
        if adds_up_to_census(best, census):
            reason, sureness = f"{reason}; it adds up to the census's rows", Sureness.SURE
        if rivals := [x.name for x in named if x is not best]:
            reason += f"; it could also be {listing(rivals)}"
            sureness = Sureness.LIKELY if sureness is Sureness.SURE else Sureness.UNSURE
        return Guess((best.name,), sureness, reason)

    own = [x for x in own if not (x.is_serial or x.hints(*MEASURES, Hint.PSU, Hint.STRATUM))]
    # Category codes add up to the census of a large survey, by chance.
    amounts = [x for x in own if not (x.is_whole and 1 < x.distinct == np.ptp(x.present) + 1)]
    expanding = [x for x in amounts if not x.is_flag and adds_up_to_census(x, census)]
    if len(expanding) == 1:
        return Guess((expanding[0].name,), Sureness.LIKELY, "it adds up to the census's rows")
    scaled = [x for x in amounts if not x.is_whole and abs(x.present.mean() - 1) < 1e-3]
    if len(scaled) == 1 and not expanding:
        return Guess((scaled[0].name,), Sureness.LIKELY, "its mean is 1, as for scaled weights")
    if possible := expanding or [x for x in amounts if x.distinct > MOST_LEVELS]:
        return Guess.blank(
            f"{listing(x.name for x in possible)} could be the weights, but nothing settles it"
        )
    return Guess.blank("no column is named as weights, or adds up to the census's rows")


def guess_psu(survey: Table, domain: Guess, taken: Collection[str]) -> Guess:
    """Small groups of rows that are named as clusters, or lie within the domains."""
    labels = [
        x
        for x in survey.others(taken)
        if x.can_label and not x.missing_share and x.distinct > 2 and not x.hints(*MEASURES)
    ]
    areas = survey.groups(domain.columns) if domain.columns else None
    if named := [x for x in labels if x.hints(Hint.PSU) and not x.is_unique]:
        best = max(named, key=lambda x: x.distinct)
        if areas is None:
            return Guess((best.name,), Sureness.LIKELY, "its name fits")
        pairs = group_count(joint_codes([areas, best.codes]))
        # A few clusters may straddle a border. Numbers that start anew repeat throughout.
        if pairs > 1.5 * best.distinct:
            reason = "its name fits; its codes repeat across the domains"
            return Guess((*domain.columns, best.name), Sureness.LIKELY, reason)
        if pairs > best.distinct:
            return Guess((best.name,), Sureness.LIKELY, "its name fits")
        return Guess((best.name,), Sureness.SURE, "its name fits; each lies in one domain")
    nested = [
        x
        for x in labels
        if areas is not None
        and not x.hints(Hint.HOUSEHOLD, Hint.STRATUM)
        and x.distinct >= 1.5 * group_count(areas)
        and 2 <= x.rows_per_value <= 50
        and group_count(joint_codes([areas, x.codes])) == x.distinct
    ]
    if len(nested) == 1:
        reason = "it parts the domains into small groups of rows"
        return Guess((nested[0].name,), Sureness.UNSURE, reason)
    if nested:
        return Guess.blank(f"{listing(x.name for x in nested)} could each be the clusters")
    return Guess.blank("no column parts the domains into clusters")


def guess_strata(
    survey: Table, census: Table | None, weights: Guess, psu: Guess, taken: Collection[str]
) -> Guess:
    """A column that is named as strata, or that sets the weights."""
    labels = [
        x
        for x in survey.others(taken)
        if x.can_label and not x.missing_share and x.distinct > 1 and x.rows_per_value >= 2
    ]
    clusters = survey.groups(psu.columns) if psu.columns else None
    weight = survey.columns[weights.name] if weights.name else None

    def holds_whole_psus(column: Column) -> bool:
        return clusters is not None and column.is_constant_within(clusters)

    def sets_weights(column: Column) -> bool:
        return (
            weight is not None and weight.distinct > 1 and weight.is_constant_within(column.codes)
        )

    for column in labels:
        if not column.hints(Hint.STRATUM):
            continue
        if holds_whole_psus(column) or sets_weights(column):
            return Guess((column.name,), Sureness.SURE, "its name fits, and so does the design")
        # In Colombia 'estrato' is a dwelling's social class, which the census has too.
        if census is None or twin_of(column, census) is None or column.distinct > MOST_LEVELS:
            return Guess((column.name,), Sureness.LIKELY, "its name fits")
    setting = [
        x
        for x in labels
        if sets_weights(x)
        and (clusters is None or holds_whole_psus(x))
        and weight is not None
        and x.distinct <= 2 * weight.distinct
        and x.rows_per_value > 30
    ]
    if setting:
        coarsest = min(setting, key=lambda x: x.distinct)
        return Guess((coarsest.name,), Sureness.UNSURE, "each of its values has one weight")
    return Guess.blank("no column is named as strata, or sets the weights")


def has_lonely_psu(survey: Table, strata: Guess, psu: Guess) -> bool:
    """Whether a stratum has one PSU only, and so no variance of its own."""
    if not strata.columns:
        return False
    units = survey.groups(psu.columns) if psu.columns else np.arange(survey.rows)
    return bool(pd.Series(units).groupby(survey.groups(strata.columns)).nunique().min() < 2)
