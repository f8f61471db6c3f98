"""The record that every estimator returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray
from scipy.special import ndtri, stdtrit

from sae_core.arrays import FloatArray
from sae_core.data.labels import Labels, label_text
from sae_core.errors import OptionError, counted, warn
from sae_core.indicators.catalogue import counts_cases, facts_by_name
from sae_core.indicators.facts import IndicatorFacts
from sae_core.json_values import Json
from sae_core.options import choose, is_number
from sae_core.summary import Section, Summary, size_table

CV_CUTOFFS = (0.1, 0.2)
BANDS = ("reliable", "caution", "unreliable", "unknown")
# Two widths of a 95% interval, in percentage points; or None, to judge rates by their CV too.
WidthCutoffs = Sequence[float] | None


class Fit(Protocol):
    """A fitted model."""

    def to_dict(self) -> Mapping[str, Json]:
        """Its parameters, as plain values that JSON can hold."""

    def sections(self) -> Mapping[str, Section]:
        """Its part of the summary."""


@dataclass(frozen=True)
class Facts:
    """The fit of an estimator that has a few named numbers and no model."""

    values: Mapping[str, Json]

    def to_dict(self) -> dict[str, Json]:
        """The values."""
        return dict(self.values)

    def sections(self) -> Mapping[str, Section]:
        """Tables get a section each."""
        tables = {k: v for k, v in self.values.items() if isinstance(v, Mapping)}
        return {"Method": {k: v for k, v in self.values.items() if k not in tables}, **tables}


@dataclass(frozen=True)
class Level:
    """The estimates for one way of cutting the country: a row per area, a column per indicator.

    `n_population` counts census rows, and `population` adds up their weights. A design-based
    variance of 0 says nothing, so there `stand_in_mse` gives the limits; or none, if it is missing.
    `is_noise` marks the variances that would be 0 if the replicate weights were not rounded or
    calibrated. They count as 0 too.
    """

    name: str
    estimates: pd.DataFrame
    mse: pd.DataFrame | None = None
    n_sample: pd.Series | None = None
    n_population: pd.Series | None = None
    population: pd.Series | None = None
    stand_in_mse: pd.DataFrame | None = None
    is_noise: pd.DataFrame | None = None

    @property
    def mse_without_noise(self) -> pd.DataFrame | None:
        """The MSE, with 0 where it is noise."""
        if self.mse is None or self.is_noise is None:
            return self.mse
        return self.mse.mask(self.is_noise.reindex_like(self.mse).eq(True), 0)

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The root of the MSE; missing where there is none."""
        if (mse := self.mse_without_noise) is None:
            return self.estimates * np.nan
        return mse.reindex_like(self.estimates).where(lambda values: values >= 0) ** 0.5

    @property
    def cv(self) -> pd.DataFrame:
        """The coefficient of variation, as a fraction; missing for an estimate of 0."""
        return self.standard_errors / self.estimates.abs().where(self.estimates != 0)


@dataclass(frozen=True)
class Limits:
    """One column's lower and upper limits, by area."""

    lower: pd.Series | FloatArray
    upper: pd.Series | FloatArray


class _Details(dict[str, object]):
    """Marks the details that a result has made of its own fields, as against a caller's."""


@dataclass(frozen=True, repr=False)
class Result:
    """Estimates with their precision. The plain attributes speak of the first level.

    Each family of estimators has a subclass with its own attributes, which are keyword-only fields.

    Attributes:
        estimator: The name of the function that made it.
        levels: The estimates for each way of cutting the country that was asked for.
        fit: The fitted model, if there is one.
        threshold: The poverty line or lines, or the name of their column.
        details: The keyword-only fields that have a value, by name.
        notes: Sentences for the summary.
        warnings: All that the call warned of.
        ranges: The bounds of columns that are not built-in indicators; see `facts_of`.
        column_facts: Describes the columns whose names do not say all; see `facts_of`.
        labels: The first level's labels, with the value labels that their file had.
        response: What an area model's columns estimate, such as "Head_Count".
    """

    estimator: str
    levels: tuple[Level, ...]
    fit: Fit | None = None
    threshold: float | Sequence[float] | str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    column_facts: Mapping[str, IndicatorFacts] = field(default_factory=dict)
    _: KW_ONLY
    labels: Labels | None = None
    response: str | None = None

    def __post_init__(self) -> None:
        # Programs may read or pass a family's attributes through `details`, so the two must agree.
        # `replace` hands both on, and the one that the caller changed is the one that counts.
        is_callers = not isinstance(self.details, _Details)
        details = _Details(self.details)
        for name in (x.name for x in fields(self) if x.kw_only):
            if is_callers and name in details:
                object.__setattr__(self, name, details[name])
            elif getattr(self, name) is None:
                details.pop(name, None)
            else:
                details[name] = getattr(self, name)
        object.__setattr__(self, "details", details)

    # Hidden from type checkers, which would otherwise accept any misspelt attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            """A user's own details, and a fit's inner attributes, answer without being listed."""
            details = self.__dict__.get("details", {})
            fit = self.__dict__.get("fit")
            if name in details:
                return details[name]
            if not name.startswith("_") and hasattr(fit, name):
                return getattr(fit, name)
            raise AttributeError(f"This result has no {name!r}.")

    def __repr__(self) -> str:
        rows, columns = self.estimates.shape
        precision = "without" if self.mse is None else "with"
        return f"<Result of {self.estimator}: {rows} areas, {columns} columns, {precision} MSE>"

    @property
    def estimates(self) -> pd.DataFrame:
        """One row per domain, one column per indicator."""
        return self.levels[0].estimates

    @property
    def mse(self) -> pd.DataFrame | None:
        """Shaped like `estimates`; for direct estimates it holds the variance."""
        return self.levels[0].mse

    @property
    def cv(self) -> pd.DataFrame | None:
        """sqrt(mse) / |estimate|, as a fraction."""
        return None if self.mse is None else self.levels[0].cv

    @property
    def main_column(self) -> str:
        """The column to show or rank where none is named: the poverty rate, or else the first."""
        return "Head_Count" if "Head_Count" in self.estimates else str(self.estimates.columns[0])

    def to_dict(self) -> Mapping[str, Json]:
        """The fit's parameters, as plain values that JSON can hold. It is empty without a fit."""
        return {} if self.fit is None else self.fit.to_dict()

    def facts_of(self, column: str) -> IndicatorFacts:
        """A column's unit and range, whether it needs a poverty line, and which end is poor."""
        facts = self.column_facts.get(column) or facts_by_name(column)
        return replace(facts, bounds=self.ranges.get(column, facts.bounds))

    def is_rate(self, column: str) -> bool:
        """Whether a column is the share of those who are poor, or who have a yes-or-no outcome."""
        return self.facts_of(column).unit == "share" and counts_cases(column, self.response)

    def estimator_of(self, column: str) -> str:
        """The estimator behind a column, for a family that shows another's estimates too."""
        return self.estimator

    def joint_draws(self, column: str) -> pd.DataFrame | None:
        """Draws by areas of a column's true values, if the estimator has such."""
        return None

    def _degrees_of_freedom(self) -> pd.Series | float:
        """Those of each domain's variance; infinite unless a family knows better."""
        return np.inf

    def _own_limits(self, confidence: float) -> Mapping[str, Limits]:
        """By column: the limits that a family forms in another way than from the MSE."""
        return {}

    def _own_sections(self) -> Mapping[str, Section]:
        """A family's part of the summary, after the fit's."""
        return {}

    def _is_doubted(self, column: str) -> bool:
        """Whether a column's MSE is known to be too small, so that a low CV proves nothing."""
        return False

    def at(self, level: str) -> Self:
        """The same result with only the named level."""
        return replace(self, levels=(choose("level", level, {x.name: x for x in self.levels}),))

    def intervals(
        self,
        confidence: float = 0.95,
        *,
        logit: bool = False,
        student: bool = False,
        smoothed: bool = False,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Lower and upper limits, kept inside each indicator's range. They are normal ones,
        unless the estimator has its own.

        With `logit`, those of shares are formed on the logit scale. With `student`, a Taylor
        variance takes the t quantile of its domain's degrees of freedom. With `smoothed`, as in
        `tidy` and all published tables, a design-based variance of 0 gives way to a smoothed one.
        """
        if not is_number(confidence) or not 0 < confidence < 1:
            raise OptionError(f"confidence must lie between 0 and 1, not {confidence!r}.")
        estimates = self.estimates
        freedom = self._degrees_of_freedom() if student else np.inf
        quantile = stdtrit(freedom, 0.5 + confidence / 2)
        level = self.levels[0]
        errors = level.standard_errors
        margin = errors.mul(quantile, axis=0)
        if smoothed and level.stand_in_mse is not None:
            # It is pooled over all domains, so the domain's own degrees of freedom do not count.
            pooled = ndtri(0.5 + confidence / 2) * level.stand_in_mse.reindex_like(errors) ** 0.5
            margin = margin.mask(errors == 0, pooled)
        low, high = np.array([self.facts_of(c).bounds for c in estimates.columns]).T
        # Negative incomes or benchmarking can carry an estimate itself past a bound.
        floor = np.where(estimates < low, -np.inf, low)
        ceiling = np.where(estimates > high, np.inf, high)
        lower, upper = estimates - margin, estimates + margin
        if logit:
            p = estimates.where((estimates > 0) & (estimates < 1) & (low == 0) & (high == 1))
            odds = p / (1 - p)
            factor = np.exp((margin / (p * (1 - p))).clip(upper=100))
            lower = (odds / (odds + factor)).fillna(lower)
            upper = (odds / (odds + 1 / factor)).fillna(upper)
        for name, own in self._own_limits(confidence).items():
            lower, upper = lower.assign(**{name: own.lower}), upper.assign(**{name: own.upper})
        return (
            pd.DataFrame(np.maximum(lower.to_numpy(), floor), lower.index, lower.columns),
            pd.DataFrame(np.minimum(upper.to_numpy(), ceiling), upper.index, upper.columns),
        )

    def _widths(self) -> pd.DataFrame:
        """Those of the 95% intervals in points; missing where the variance is 0 or not known."""
        lower, upper = self.intervals()
        return (100 * (upper - lower)).where(self.levels[0].standard_errors > 0)

    def reliability(
        self, cutoffs: tuple[float, float] = CV_CUTOFFS, *, width_cutoffs: WidthCutoffs = None
    ) -> pd.DataFrame:
        """Band each estimate by its CV. No CV, or a variance of 0, is 'unknown'.

        A CV calls every low rate unreliable. With `width_cutoffs` such as (10, 30), a rate is banded
        by the full width of its 95% interval in percentage points; other columns keep the CV.
        A column whose MSE the survey puts in doubt is at best 'caution', and a warning says why.
        """
        cv = self.levels[0].cv
        spread = cv.where(cv > 0).to_numpy(dtype=float)
        limits = np.tile(np.array(checked_cutoffs(cutoffs), dtype=float), (cv.shape[1], 1))
        if (widths := checked_width_cutoffs(width_cutoffs)) is not None:
            is_rate = np.array([self.is_rate(name) for name in cv.columns], dtype=bool)
            spread = np.where(is_rate, self._widths().to_numpy(dtype=float), spread)
            limits[is_rate] = widths
        low, high = limits.T
        trusted = np.array([not self._is_doubted(name) for name in cv.columns], dtype=bool)
        # The first condition that holds gives the band's place in BANDS.
        conditions = [np.isnan(spread), (spread < low) & trusted, spread <= high]
        band = np.select(conditions, [3, 0, 1], default=2)
        return pd.DataFrame(np.array(BANDS, dtype=object)[band], cv.index, cv.columns)

    def tidy(
        self,
        cutoffs: tuple[float, float] = CV_CUTOFFS,
        confidence: float = 0.95,
        *,
        width_cutoffs: WidthCutoffs = None,
    ) -> pd.DataFrame:
        """The long table of estimates.csv: a row per level, domain and indicator.

        The cutoffs are those of `reliability`, whose widths do not follow `confidence`.
        """
        parts = [
            replace(self, levels=(level,))._long(cutoffs, confidence, width_cutoffs)
            for level in self.levels
        ]
        return pd.concat(parts, ignore_index=True)

    def _long(
        self, cutoffs: tuple[float, float], confidence: float, width_cutoffs: WidthCutoffs
    ) -> pd.DataFrame:
        level, (rows, columns) = self.levels[0], self.estimates.shape
        lower, upper = self.intervals(confidence, smoothed=True)

        def cells(table: pd.DataFrame | None) -> ArrayLike:
            if table is None:
                return np.nan
            return table.reindex_like(self.estimates).to_numpy().ravel()

        def sizes(values: pd.Series | None) -> ExtensionArray:
            series = pd.Series(values, index=self.estimates.index, dtype=float).round()
            return series.astype("Int64").array.repeat(columns)

        # Texts are converted once and then repeated, which is far faster for a million rows.
        def for_each_domain(texts: Iterable[str]) -> ExtensionArray:
            return pd.Series(list(texts), dtype=str).array.take(np.arange(rows).repeat(columns))

        def for_each_column(texts: Iterable[str]) -> ExtensionArray:
            return pd.Series(list(texts), dtype=str).array.take(np.tile(np.arange(columns), rows))

        return pd.DataFrame(
            {
                "level": level.name,
                "domain": for_each_domain(map(label_text, self.estimates.index)),
                "indicator": for_each_column(self.estimates.columns),
                "estimator": for_each_column(map(self.estimator_of, self.estimates.columns)),
                "estimate": cells(self.estimates),
                "mse": cells(level.mse_without_noise),
                "cv": cells(level.cv),
                "lower": cells(lower),
                "upper": cells(upper),
                "n_sample": sizes(level.n_sample),
                "n_population": sizes(level.n_population),
                "reliability": cells(self.reliability(cutoffs, width_cutoffs=width_cutoffs)),
            }
        )

    def summary(
        self, cutoffs: tuple[float, float] = CV_CUTOFFS, *, width_cutoffs: WidthCutoffs = None
    ) -> Summary:
        """What was estimated, from how much data, how well the model fits, and any warnings."""
        level = self.levels[0]
        overview: dict[str, object] = {f"areas of {x.name}": len(x.estimates) for x in self.levels}
        if self.threshold is not None:
            overview["threshold"] = self.threshold
        sections: dict[str, Section] = {"Overview": overview}
        if level.n_sample is not None and (level.n_sample > 0).any():
            sections["Domain sizes"] = size_table({"survey": level.n_sample[level.n_sample > 0]})
        if self.fit is not None:
            sections |= self.fit.sections()
        sections |= self._own_sections()
        if self.mse is not None:
            sections["Reliability"] = self._reliability_section(cutoffs, width_cutoffs)
        for title, sentences in (("Notes", self.notes), ("Warnings", self.warnings)):
            if sentences:
                sections[title] = "\n".join(sentences)
        return Summary(f"Saeflow: {self.estimator}", sections)

    def _reliability_section(
        self, cutoffs: tuple[float, float], width_cutoffs: WidthCutoffs
    ) -> pd.DataFrame:
        bands = self.reliability(cutoffs, width_cutoffs=width_cutoffs)
        bands = bands.dropna(axis="columns", how="all")
        counts = pd.DataFrame({band: (bands == band).sum() for band in BANDS})
        counts["median_cv"] = self.levels[0].cv.median()
        rates = [name for name in bands.columns if self.is_rate(name)]
        if width_cutoffs is not None and rates:
            counts["median_width"] = self._widths()[rates].median()
        return counts


OwnResult = TypeVar("OwnResult", bound=Result)


def blank_without_line(result: OwnResult) -> OwnResult:
    """Empty the columns that need a poverty line, if the result has none."""
    if result.threshold is not None:
        return result
    empty = {name: np.nan for name in result.estimates.columns if result.facts_of(name).needs_line}
    levels = (
        replace(
            level,
            estimates=level.estimates.assign(**empty),
            mse=None if level.mse is None else level.mse.assign(**empty),
        )
        for level in result.levels
    )
    return replace(result, levels=tuple(levels))


def within_range(result: OwnResult, columns: Sequence[str] = ("Mean",)) -> OwnResult:
    """Move estimates that a linear model has carried out of their range back to it, with a count."""
    for name in (x for x in columns if x in result.estimates):
        low, high = result.facts_of(name).bounds
        levels, moved = [], 0
        for level in result.levels:
            values = level.estimates[name]
            moved += int(((values < low) | (values > high)).sum())
            estimates = level.estimates.assign(**{name: values.clip(low, high)})
            levels.append(replace(level, estimates=estimates))
        if moved:
            outside = f"below {low:g}" if np.isinf(high) else f"outside {low:g} to {high:g}"
            warn(
                f"The model's estimate lies {outside} in {counted(moved, 'area')}, and is set to "
                "that bound."
            )
            result = replace(result, levels=tuple(levels))
    return result


def checked_cutoffs(cutoffs: object) -> tuple[float, float]:
    """Accept two CVs, as fractions, in rising order."""
    pair = list(cutoffs) if isinstance(cutoffs, list | tuple) else []
    if len(pair) != 2 or not all(map(is_number, pair)) or not 0 < pair[0] <= pair[1] <= 1:
        raise OptionError(
            f"cutoffs must be two rising CVs as fractions, such as (0.1, 0.2), not {cutoffs!r}."
        )
    return pair[0], pair[1]


def checked_width_cutoffs(cutoffs: object) -> tuple[float, float] | None:
    """Accept None, or two widths in percentage points, in rising order."""
    if cutoffs is None:
        return None
    pair = list(cutoffs) if isinstance(cutoffs, list | tuple) else []
    if len(pair) != 2 or not all(map(is_number, pair)) or not 0 < pair[0] <= pair[1] <= 100:
        raise OptionError(
            "width_cutoffs must be two rising widths of the 95% interval in percentage points, "
            f"such as [10, 30], not {cutoffs!r}."
        )
    if pair[1] < 1:
        raise OptionError(
            f"width_cutoffs are in percentage points, and {cutoffs!r} look like fractions. Write "
            f"[{100 * pair[0]:g}, {100 * pair[1]:g}]. An outcome so rare that less than a point "
            "matters is better judged by its CV."
        )
    return pair[0], pair[1]


def require_result(value: object, argument: str = "result") -> Result:
    """Accept what an estimator returned."""
    if not isinstance(value, Result):
        raise OptionError(f"{argument} must be an estimator's result, not {type(value).__name__}.")
    return value


def labels_of(result: Result) -> Labels:
    """The labels of a result's first level, with their value labels where the file had them."""
    level, known = result.levels[0], result.labels
    aliases = known.aliases if known is not None and known.column == level.name else {}
    return Labels(level.estimates.index, level.name, f"the {result.estimator} result", aliases)
