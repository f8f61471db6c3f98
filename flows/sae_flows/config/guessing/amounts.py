"""The survey's amounts of money: its outcome, and the poverty line."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.errors import listing
from sae_flows.config.guessing.columns import MOST_LEVELS, Column, Table, twin_of
from sae_flows.config.guessing.design import adds_up_to_census
from sae_flows.config.guessing.guess import Guess, Sureness
from sae_flows.config.guessing.names import Hint
from sae_flows.config.guessing.regression import design, explained_share

NOT_OUTCOMES = (Hint.IDENTIFIER, Hint.CODE, Hint.WEIGHT, Hint.POVERTY_LINE, Hint.AGE)
# These rule a column out unless it is named as an outcome too, as 'household_income' is.
SELDOM_OUTCOMES = (Hint.PSU, Hint.STRATUM, Hint.HOUSEHOLD, Hint.SMALL_AREA, Hint.COUNT)
# The most shared columns on which a candidate is regressed.
MOST_PREDICTORS = 30


@dataclass(frozen=True)
class _Candidate:
    column: Column
    points: int
    reasons: list[str]


def guess_outcome(survey: Table, census: Table | None, domain: Guess) -> Guess:
    """The amount that is most like an income: skewed, lacking in the census, and predictable."""
    others = survey.others(domain.columns)
    shared = [x for x in others if census is not None and twin_of(x, census)]
    predictors = [
        design(x, as_category=False)
        for x in shared
        if x.distinct > 1 and (not x.is_text or x.distinct <= MOST_LEVELS)
    ][:MOST_PREDICTORS]
    amounts = [x for x in others if _is_amount(x, survey, domain)]

    def weighed(column: Column) -> _Candidate:
        is_named, is_own = column.hints(Hint.OUTCOME), column not in shared
        signs = [
            (4, is_named, "its name fits"),
            (1, is_named and column.hints(Hint.PER_HEAD), "it seems to be per head"),
            (3, is_own and census is not None, "the census lacks it"),
            (2, column.is_skewed, "it is skewed as incomes are"),
            (1, column.rows_per_value < 2, "its values seldom repeat"),
            (
                2,
                is_own and explained_share(column, predictors) > 0.05,
                "the shared columns predict it",
            ),
            (-3, adds_up_to_census(column, census), "but it adds up to the census as weights do"),
            (-2, column.missing_share > 0.2, "but it is often missing"),
            (-2, np.mean(column.present == 0) > 0.3, "but it is often 0"),
        ]
        return _Candidate(
            column=column,
            points=sum(points for points, holds, _ in signs if holds),
            reasons=[reason for _, holds, reason in signs if holds],
        )

    # What the census has too needs no estimate, so only a name can make that the outcome.
    candidates = [weighed(x) for x in amounts if x not in shared or x.hints(Hint.OUTCOME)]
    candidates = [x for x in candidates if _shows_a_sign(x.column, predictors)]
    if not candidates:
        reason = "no column that only the survey has looks like an income"
        skewed = [x.name for x in amounts if x.is_skewed]
        return Guess.blank(reason + (f"; it may be one of {listing(skewed)}" if skewed else ""))
    best, *rest = sorted(candidates, key=lambda x: -x.points)
    rivals = [x.column.name for x in rest if x.points >= best.points - 1]
    is_named = best.column.hints(Hint.OUTCOME)
    if rivals and not is_named:
        return Guess.blank(f"{listing([best.column.name, *rivals])} could each be the outcome")
    reasons = best.reasons + ([f"it could also be {listing(rivals)}"] if rivals else [])
    if rivals or not (is_named or best.column.is_skewed):
        sureness = Sureness.UNSURE
    else:
        is_alone = not any(x.column.hints(Hint.OUTCOME) for x in rest)
        is_sure = is_named and is_alone and best.column.is_skewed
        sureness = Sureness.SURE if is_sure else Sureness.LIKELY
    return Guess((best.column.name,), sureness, "; ".join(reasons))


def _is_amount(column: Column, survey: Table, domain: Guess) -> bool:
    """Whether it has many values that differ between neighbours, and numbers nothing."""
    if column.is_text or column.distinct <= 2 or column.hints(*NOT_OUTCOMES):
        return False
    if column.distinct <= min(MOST_LEVELS, survey.rows // 2):
        return False
    if domain.columns and column.is_constant_within(survey.groups(domain.columns)):
        return False
    if column.hints(Hint.OUTCOME):
        return True
    return not (column.hints(*SELDOM_OUTCOMES) or column.is_serial or column.is_spelt_as_code)


def _shows_a_sign(column: Column, predictors: list[FloatArray]) -> bool:
    """Being the only amount left does not make a column the outcome: it may be the weight."""
    if column.hints(Hint.OUTCOME) or column.rows_per_value < 1.2:
        return True
    # A weight is shared by a cluster's households, who stand together.
    if column.comes_in_runs and column.rows_per_value > 6:
        return False
    return column.is_skewed or explained_share(column, predictors) > 0.05


@dataclass(frozen=True)
class PovertyLine:
    """`threshold` is for the config. `columns` are all that look like a line, chosen or not."""

    guess: Guess
    threshold: str | float | None = None
    columns: tuple[str, ...] = ()


def guess_poverty_line(
    survey: Table, census: Table | None, outcome: Guess, domain: Guess, taken: Collection[str]
) -> PovertyLine:
    """A column of a few values among the lower incomes."""
    incomes = survey.columns[outcome.name].present if outcome.name else np.empty(0)
    amounts = [x for x in survey.others(taken) if x.present.size and not x.is_flag]
    named = [x for x in amounts if x.hints(Hint.POVERTY_LINE) and x.present.min() > 0]
    unnamed = [
        x
        for x in amounts
        if x not in named and _is_among(x, incomes) and _is_set_by_place(x, survey, domain)
    ]
    columns = tuple(x.name for x in named + unnamed)
    fitting = [x for x in named if _is_among(x, incomes)]
    # Without a name, a value for each area is as likely to be an area's mean rent.
    fitting = fitting or [x for x in unnamed if 1 < x.distinct <= MOST_LEVELS]
    if not fitting:
        reason = "no column looks like a poverty line"
        if named:
            reason = f"{listing(x.name for x in named)} is named like a line, but is not seen to "
            reason += "lie among the outcome's values"
        elif unnamed:
            reason = f"{listing(columns)} could be a line, but nothing shows it"
        return PovertyLine(Guess.blank(reason), columns=columns)

    # Of two lines, the lower is that of extreme poverty.
    line = max(fitting, key=lambda x: (not x.hints(Hint.EXTREME), x.present.mean()))
    reason = "it lies among the outcome's values, and households share it"
    sureness = Sureness.UNSURE
    if line in named:
        reason += "; its name fits"
        sureness = Sureness.SURE if len(fitting) == 1 else Sureness.LIKELY
    if len(fitting) > 1:
        reason += f"; another line is in {listing(x.name for x in fitting if x is not line)}"
    if line.distinct == 1:
        guess = Guess((line.name,), sureness, f"this is all that {line.name!r} holds; {reason}")
        return PovertyLine(guess, float(line.present[0]), columns)
    if census is None or twin_of(line, census) is None:
        reason = f"{line.name!r} looks like the line, but the census needs that column too: "
        return PovertyLine(Guess.blank(reason + "see docs/preparation.md"), columns=columns)
    return PovertyLine(Guess((line.name,), sureness, reason), line.name, columns)


def _is_among(column: Column, incomes: FloatArray) -> bool:
    """Whether it would make some households poor, and not all."""
    if not incomes.size:
        return False
    low, high = np.quantile(incomes, [0.002, 0.95])
    return bool(low <= np.median(column.present) <= high)


def _is_set_by_place(column: Column, survey: Table, domain: Guess) -> bool:
    """Whether it has a few like amounts, or one for each area's town and country."""
    values = np.unique(column.present)
    if values[0] <= 0 or values[-1] > 4 * values[0] or column.rows_per_value < 5:
        return False
    # Codes and counts go up by one.
    if column.is_spelt_as_code or (
        column.is_whole and (np.diff(values) == 1).sum() > values.size / 3
    ):
        return False
    if column.hints(Hint.COUNT, Hint.AGE, Hint.CATEGORY, Hint.WEIGHT):
        return False
    if values.size <= 4:
        return True
    splits = [(), *((x.name,) for x in survey.others() if x.distinct == 2)]
    return bool(domain.columns) and any(
        column.is_constant_within(survey.groups([*domain.columns, *split])) for split in splits
    )
