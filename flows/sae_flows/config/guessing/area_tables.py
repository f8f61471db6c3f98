"""Tables with a row per area: their key, the direct estimates, their precision, and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray
from sae_core.data.labels import label_key
from sae_core.errors import listing
from sae_core.formulas.terms import quoted
from sae_flows.config.guessing.columns import MOST_LEVELS, Column, Table, twin_of
from sae_flows.config.guessing.covariates import Covariates, Term, estimable, why_no_covariate
from sae_flows.config.guessing.domains import AREA_NAMES, UNDER_ONE_NAME, UNDER_TWO_NAMES
from sae_flows.config.guessing.guess import Guess, Sureness
from sae_flows.config.guessing.names import Hint, hints_in, words_of
from sae_flows.config.guessing.regression import design, explained_share

AREAS_PER_COEFFICIENT = 5
PRECISION_NAMES = (Hint.VARIANCE, Hint.STANDARD_ERROR, Hint.RELATIVE_ERROR)
# The sampling variance as a share of the estimates' spread. It cannot be more than all of it, and
# below this no one would fit a model.
LEAST_NOISE, MOST_NOISE = 0.01, 1.2


@dataclass(frozen=True)
class AreaKey:
    """The column that names each row of the direct estimates, and that of the covariates."""

    own: Column
    theirs: Column

    @property
    def guess(self) -> Guess:
        """Under the covariates' name, which the joined table keeps."""
        found, total = self.own.found_in(self.theirs), len(self.own.keys)
        reason = (
            f"both files have a row for each value, and the covariates have {found:,} of the "
            f"{total:,} in {self.own.name!r}"
        )
        is_sure = found == total and (self.own.is_text or self.own.hints(*AREA_NAMES))
        return Guess((self.theirs.name,), Sureness.SURE if is_sure else Sureness.LIKELY, reason)


def area_key(direct: Table, areas: Table) -> AreaKey | None:
    """The key of two area tables; None for files of households, whose identifiers match as well."""
    keys = [
        AreaKey(own, theirs)
        for own in _row_labels(direct)
        for theirs in _row_labels(areas)
        if own.share_in(theirs)
        >= (UNDER_ONE_NAME if theirs is areas.named_like(own.name) else UNDER_TWO_NAMES)
    ]
    if not keys:
        return None
    key = max(
        keys,
        key=lambda x: (
            x.own.found_in(x.theirs),
            x.own.hints(*AREA_NAMES) + x.theirs.hints(*AREA_NAMES),
            x.theirs is areas.named_like(x.own.name),
            x.own.is_text,
        ),
    )
    if key.own.hints(*AREA_NAMES) or key.theirs.hints(*AREA_NAMES):
        return key
    # A survey of households repeats the census's covariates; direct estimates share only labels.
    shared = [x for x in direct.others([key.own.name]) if twin_of(x, areas)]
    shares_covariates = len(shared) > 2 or any(x.is_flag or not x.can_label for x in shared)
    is_a_large_part = direct.rows >= areas.rows / 2
    if _names_a_variance(direct) or not shared or (is_a_large_part and not shares_covariates):
        return key
    return None


def look_like_area_tables(direct: Table, areas: Table) -> bool:
    """For files without a common key: whether each names its rows, and the first has variances."""
    return bool(_row_labels(direct) and _row_labels(areas)) and _names_a_variance(direct)


def _names_a_variance(table: Table) -> bool:
    """Whether a column is named as a variance or standard error, and could be one."""
    return any(_named_scale(x) and x.rows_per_value < 2 for x in table.others())


def _row_labels(table: Table) -> list[Column]:
    if not table.is_complete:
        return []
    return [
        x
        for x in table.others()
        if x.can_label
        and x.is_unique
        and x.distinct == table.rows > 2
        and not x.hints(Hint.HOUSEHOLD, Hint.OUTCOME)
    ]


def has_a_row_per_area(table: Table, domain: Sequence[str]) -> bool:
    """Whether these columns name each of its rows."""
    if not domain or not table.is_complete or not table.rows:
        return False
    return bool(table.groups(domain).max() + 1 == table.rows)


class Scale(Enum):
    """How a column gives a direct estimate's precision."""

    VARIANCE = "variances"
    STANDARD_ERROR = "standard errors"
    CV = "coefficients of variation"
    CV_IN_PER_CENT = "coefficients of variation in per cent"

    def variance(self, column: str, estimate: str) -> str:
        """The variance, as an expression in the two columns."""
        precision, level = quoted(column), quoted(estimate)
        return {
            Scale.VARIANCE: precision,
            Scale.STANDARD_ERROR: f"{precision}^2",
            Scale.CV: f"({precision} * {level})^2",
            Scale.CV_IN_PER_CENT: f"({precision} * {level} / 100)^2",
        }[self]


@dataclass(frozen=True)
class DirectEstimates:
    """`scale` is that of the column of `precision`."""

    estimate: Guess
    precision: Guess
    scale: Scale = Scale.VARIANCE


def _named_scale(column: Column) -> Scale | None:
    words = words_of(column.name)
    # var1, var2 and var3 are variables.
    is_numbered_variable = len(words) == 2 and words[0] == "var" and words[1].isdigit()
    if not column.present.size or column.present.min() < 0 or is_numbered_variable:
        return None
    if column.hints(Hint.RELATIVE_ERROR):
        return Scale.CV_IN_PER_CENT if np.median(column.present) > 1 else Scale.CV
    if column.hints(Hint.VARIANCE):
        return Scale.VARIANCE
    return Scale.STANDARD_ERROR if column.hints(Hint.STANDARD_ERROR) else None


def guess_direct(direct: Table, areas: Table, key: AreaKey | None) -> DirectEstimates:
    """By their names where those tell, and else by their sizes."""
    numbers = [
        x
        for x in direct.others([key.own.name] if key else [])
        if x.present.size and not x.is_flag and not x.hints(Hint.IDENTIFIER, Hint.CODE)
    ]
    # The best way to give a precision comes first.
    scales = {x: scale for scale in Scale for x in numbers if _named_scale(x) is scale}
    estimates = [
        x
        for x in numbers
        if x not in scales
        and not x.hints(Hint.BESIDE_ESTIMATE)
        and (x.hints(Hint.ESTIMATE, Hint.OUTCOME) or _could_be_estimate(x, areas))
    ]
    if not estimates:
        blank = Guess.blank("no column looks like direct estimates")
        return DirectEstimates(blank, Guess.blank("the direct estimates are not known"))

    pairs = [(x, y) for x in estimates for y in scales if _is_named_after(y, x)]
    if pairs:
        estimate, precision = pairs[0]
        others = list(dict.fromkeys(x.name for x, _ in pairs if x is not estimate))
        reason = f"{precision.name!r} is named after it"
        if others:
            reason += f"; other direct estimates are in {listing(others)}"
        sureness = Sureness.UNSURE if others else Sureness.SURE
        return DirectEstimates(
            estimate=Guess((estimate.name,), sureness, reason),
            precision=_by_name(precision, scales[precision], Sureness.SURE),
            scale=scales[precision],
        )

    fit = _explained_shares(estimates, areas, key)
    estimates.sort(key=lambda x: (x.hints(Hint.ESTIMATE, Hint.OUTCOME), fit[x]), reverse=True)
    if scales:
        precision, scale = next(iter(scales.items()))
        estimates.sort(key=lambda x: scale not in _possible_scales(x, precision))
        return DirectEstimates(
            _among(estimates), _by_name(precision, scale, Sureness.LIKELY), scale
        )
    return _by_size(estimates, numbers)


def _could_be_estimate(column: Column, areas: Table) -> bool:
    """Whole numbers are sample sizes or codes, unless they are large and hardly repeat."""
    if column.hints(*AREA_NAMES) and column.is_whole:
        return False
    if not column.is_whole:
        return True
    is_large = np.median(column.present) > 500 and column.rows_per_value < 1.2
    return bool(is_large) and twin_of(column, areas) is None


def _is_named_after(precision: Column, estimate: Column) -> bool:
    """As Var_Mean is after Mean."""
    rest = [x for x in words_of(precision.name) if hints_in(x).isdisjoint(PRECISION_NAMES)]
    return bool(rest) and rest == words_of(estimate.name)


def _by_name(column: Column, scale: Scale, sureness: Sureness) -> Guess:
    return Guess((column.name,), sureness, f"{column.name!r} is named as {scale.value}")


def _among(estimates: Sequence[Column]) -> Guess:
    """The first of the candidates."""
    best, *others = estimates
    if not others:
        return Guess((best.name,), Sureness.LIKELY, "no other column looks like direct estimates")
    rest = f"it could also be {listing(x.name for x in others)}"
    if best.hints(Hint.ESTIMATE, Hint.OUTCOME):
        return Guess((best.name,), Sureness.LIKELY, f"its name fits; {rest}")
    return Guess((best.name,), Sureness.UNSURE, f"the covariates predict it best; {rest}")


def _possible_scales(estimate: Column, precision: Column) -> list[Scale]:
    """The readings of a column under which its noise fits the spread of the estimates."""
    if precision.present.min() < 0:
        return []
    spread, typical = estimate.present.var(), float(np.median(precision.present))
    noise = {Scale.VARIANCE: typical, Scale.STANDARD_ERROR: typical**2}
    return [x for x in noise if LEAST_NOISE * spread <= noise[x] <= MOST_NOISE * spread]


def _by_size(estimates: Sequence[Column], numbers: Sequence[Column]) -> DirectEstimates:
    estimate = estimates[0]
    readings = [
        (column, scale)
        for column in numbers
        if column is not estimate and column in estimates
        for scale in _possible_scales(estimate, column)
    ]
    if len(readings) != 1:
        reason = "no column looks like their variances or standard errors"
        if readings:
            names = listing(dict.fromkeys(x.name for x, _ in readings))
            reason = f"{names} could be variances or standard errors"
        return DirectEstimates(_among(estimates), Guess.blank(reason))
    precision, scale = readings[0]
    reason = f"only as {scale.value} does {precision.name!r} fit the spread of the estimates"
    return DirectEstimates(
        estimate=_among(estimates),
        precision=Guess((precision.name,), Sureness.UNSURE, reason),
        scale=scale,
    )


def _rows_for(own: Column, theirs: Column) -> IntArray:
    """For each row of one table, the row of the other with its label, or -1."""
    places = {label_key(label): k for k, label in enumerate(theirs.values)}
    return np.array([places.get(label_key(label), -1) for label in own.values])


def _on_rows(column: Column, rows: IntArray) -> Column:
    return replace(column, values=column.values.iloc[rows].reset_index(drop=True), seen=())


def _explained_shares(
    estimates: Sequence[Column], areas: Table, key: AreaKey | None
) -> dict[Column, float]:
    """How well its best covariate predicts each candidate."""
    rows = _rows_for(key.own, key.theirs) if key else np.empty(0, dtype=int)
    matched = np.flatnonzero(rows >= 0)
    designs = [
        design(_on_rows(x, rows[matched]), as_category=False)
        for x in areas.others()
        if matched.size and not x.can_label and not x.missing_share
    ]
    return {
        x: max((explained_share(_on_rows(x, matched), [one]) for one in designs), default=0.0)
        for x in estimates
    }


def area_covariates(
    areas: Table, domain: Sequence[str], labels: Column | None, response: Column | None
) -> Covariates:
    """The table's measures. `labels` and `response` are the survey's, by household or by area."""
    rows = np.arange(areas.rows)
    by_area = None
    if labels is not None and response is not None and len(domain) == 1:
        places = _rows_for(labels, areas.columns[domain[0]])
        means = (
            pd.Series(response.numbers).groupby(places).mean().drop(-1, errors="ignore").dropna()
        )
        if len(means):
            # The model is fitted to the sampled areas, so its covariates must differ among those.
            rows = means.index.to_numpy()
            by_area = Column(response.name, means.reset_index(drop=True), labels={})
    terms, left_out = [], {}
    for column in areas.others(domain):
        sampled = _on_rows(column, rows)
        is_category = column.is_text or (column.is_whole and column.rows_per_value >= 3)
        is_category = is_category and not column.is_flag and not column.hints(Hint.COUNT, Hint.AGE)
        if reason := why_no_covariate(column) or _why_no_area_covariate(column):
            left_out[column.name] = reason
        elif is_category and column.distinct > MOST_LEVELS:
            left_out[column.name] = "as a code"
        elif is_category and len(sampled.counts) < len(column.counts):
            left_out[column.name] = "for categories without a sampled area"
        else:
            terms.append(Term(sampled, is_category))
    return estimable(terms, left_out, by_area, most=len(rows) // AREAS_PER_COEFFICIENT)


def _why_no_area_covariate(column: Column) -> str | None:
    if column.missing_share:
        return "for missing values"
    if column.is_unique and column.is_text:
        return "as a code"
    # Counts of people never repeat either, but they lie far apart.
    if column.is_unique and column.is_whole and np.median(np.diff(np.sort(column.present))) <= 2:
        return "as a code"
    return None
