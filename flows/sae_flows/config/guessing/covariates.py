"""The covariates: which shared columns describe a household, and whether as a slope or a category."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sae_core.errors import listing
from sae_core.formulas.terms import quoted
from sae_flows.config.guessing.columns import MOST_LEVELS, Column, Table, twin_of
from sae_flows.config.guessing.guess import Guess
from sae_flows.config.guessing.names import Hint
from sae_flows.config.guessing.regression import design, explained_share, independent

# With more missing values than this, a covariate would cost the model too many rows.
MOST_MISSING = 0.05
ROWS_PER_COEFFICIENT = 10


@dataclass(frozen=True)
class Term:
    """A column in a formula."""

    column: Column
    is_category: bool

    @property
    def is_declared(self) -> bool:
        """Whether it needs factor(): text is a category as it is."""
        return self.is_category and not self.column.is_text

    def __str__(self) -> str:
        name = quoted(self.column.name)
        return f"factor({name})" if self.is_declared else name


@dataclass(frozen=True)
class Covariates:
    """The terms; and why each other column is left out, by its name."""

    terms: Sequence[Term]
    left_out: Mapping[str, str]

    def __str__(self) -> str:
        return " + ".join(map(str, self.terms)) or "1"

    @property
    def note(self) -> str:
        """What a reader of the formula would ask."""
        sentences = [] if self.terms else ["No covariate was found."]
        if declared := [x.column.name for x in self.terms if x.is_declared]:
            sentences.append(f"Taken for codes of categories: {listing(declared, most=20)}.")
        by_reason = defaultdict(list)
        for name, reason in self.left_out.items():
            by_reason[reason].append(name)
        sentences += [f"Left out {why}: {listing(x, most=20)}." for why, x in by_reason.items()]
        return " ".join(sentences)


def guess_covariates(
    survey: Table, census: Table, outcome: Guess, domain: Guess, roles: Mapping[str, str]
) -> Covariates:
    """The columns of both files. `roles` says why some of them are none, by name."""
    areas = survey.groups(domain.columns) if domain.columns else None
    terms, left_out = [], {}
    for column in survey.others([*domain.columns, *outcome.columns]):
        if census.named_like(column.name) is None:
            continue
        twin = twin_of(column, census)
        term = Term(column, is_category=_is_category(column))
        if reason := roles.get(column.name) or why_no_covariate(column):
            left_out[column.name] = reason
        elif twin is None or (twin.is_text != column.is_text and not term.is_category):
            left_out[column.name] = "for other values in the census"
        elif areas is not None and column.is_constant_within(areas):
            left_out[column.name] = "as the same throughout each domain"
        elif max(column.missing_share, twin.missing_share) > MOST_MISSING:
            left_out[column.name] = "for missing values"
        elif term.is_category and twin.share_in(column) < 1:
            left_out[column.name] = "for census categories that the survey lacks"
        else:
            terms.append(term)
    response = survey.columns[outcome.name] if outcome.name else None
    return estimable(terms, left_out, response, most=survey.rows // ROWS_PER_COEFFICIENT)


def why_no_covariate(column: Column) -> str | None:
    """What rules a column out, whatever the other file holds."""
    is_few = column.distinct <= MOST_LEVELS
    names_a_category = is_few and column.hints(Hint.CATEGORY, Hint.SCHOOLING)
    if column.hints(Hint.WEIGHT):
        return "as weights"
    if column.hints(Hint.POVERTY_LINE) and not column.is_text and not column.is_flag:
        return "as a poverty line"
    if not column.can_label:
        return None
    if column.hints(Hint.IDENTIFIER) and not names_a_category:
        return "as an identifier"
    if column.hints(Hint.HOUSEHOLD) and not is_few:
        return "as an identifier"
    if column.is_flag or (column.hints(Hint.AGE, Hint.COUNT) and not column.is_text):
        return None
    if column.hints(Hint.SMALL_AREA, Hint.LARGE_AREA, Hint.PSU) and not column.has_thin_tail:
        return "as a code"
    if is_few:
        return None
    if column.is_text or column.is_spelt_as_code:
        return "as a code"
    return "as a code" if column.hints(Hint.CODE, Hint.CATEGORY, Hint.STRATUM) else None


def _is_category(column: Column) -> bool:
    """In doubt a few whole numbers are categories: that costs a coefficient, and biases nothing."""
    if column.is_text:
        return True
    if not column.is_whole or column.distinct > MOST_LEVELS:
        return False
    if column.is_flag:
        return bool(column.present.max() > 1) and not column.hints(Hint.COUNT)
    if column.hints(Hint.COUNT):
        return False
    if column.hints(Hint.CATEGORY, Hint.SCHOOLING, Hint.CODE, Hint.STRATUM):
        return True
    if column.hints(Hint.AGE):
        return bool(column.present.max() <= MOST_LEVELS)
    # A count starts at 0 or 1, skips hardly a number, and thins out.
    is_dense = column.present.min() <= 1 and column.present.max() <= column.distinct + 4
    return not (column.distinct >= 7 and is_dense and column.has_thin_tail)


def estimable(
    terms: Sequence[Term], left_out: Mapping[str, str], response: Column | None, most: int
) -> Covariates:
    """Without the terms that repeat others; and of too many, those that best explain the response."""
    designs = {x: design(x.column, as_category=x.is_category) for x in terms}
    adds = dict(zip(terms, independent(list(designs.values())), strict=True))
    reasons = {x.column.name: "as adding nothing to the others" for x in terms if not adds[x]}
    kept = [x for x in terms if adds[x]]
    # Even the smallest table may have one covariate.
    room = max(most, 1)
    if response is not None and sum(designs[x].shape[1] for x in kept) > room:
        for term in sorted(kept, key=lambda x: -explained_share(response, [designs[x]])):
            if designs[term].shape[1] <= room:
                room -= designs[term].shape[1]
            else:
                reasons[term.column.name] = "for too few rows"
    return Covariates([x for x in kept if x.column.name not in reasons], {**left_out, **reasons})
