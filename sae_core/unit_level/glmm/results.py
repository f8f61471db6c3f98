"""What `ebp_glmm` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from sae_core.errors import OptionError, listing, phrase
from sae_core.options import choose
from sae_core.results import WidthCutoffs
from sae_core.unit_level.drawn_results import DrawnResult
from sae_core.unit_level.glmm.spec import MEAN
from sae_core.unit_level.glmm.summary import GlmmFit, SeveralFits

BENCHMARKED = "_bench"


@dataclass(frozen=True, repr=False, kw_only=True)
class GlmmResult(DrawnResult):
    """The result of `ebp_glmm`. Its limits are quantiles of draws, which `mse=True` makes.

    With a list of formulas, each column's name ends with its outcome, as in "Mean@stunted";
    a level's `n_sample`, `survey` and `data_options` are then the first outcome's.

    Attributes:
        fits: Each outcome's model, by its name.
        titles: Each column in a reader's words.
        conditional_variance: With `mse`, by level: the variance of each area's `expected` mean and
            of its `realised` one, given the survey and the fitted parameters. It is a part of the MSE.
        benchmark_targets: A row per group of the benchmark's level, if there is a benchmark.
        has_survey_targets: Whether those come from the survey.
        parts: With a list of formulas, each outcome's own result.
    """

    fit: GlmmFit | SeveralFits = field(kw_only=False)
    fits: Mapping[str, GlmmFit]
    titles: Mapping[str, str]
    conditional_variance: Mapping[str, pd.DataFrame] | None = None
    benchmark_targets: pd.DataFrame | None = None
    has_survey_targets: bool = False
    parts: Mapping[str, "GlmmResult"] | None = None

    def outcome(self, name: str) -> "GlmmResult":
        """The result of one outcome, as if its formula had been the only one."""
        own = choose("outcome", name, self.parts or dict.fromkeys(self.fits, self))
        by_name = {level.name: level for level in own.levels}
        levels = tuple(by_name[level.name] for level in self.levels)
        return replace(own, levels=levels, warnings=self.warnings)

    @property
    def _only_fit(self) -> GlmmFit:
        if len(self.fits) > 1:
            raise OptionError(f"Choose one of {listing(self.fits)} first, by outcome(name).")
        return next(iter(self.fits.values()))

    @property
    def coefficients(self) -> pd.Series:
        """On the link's scale: log odds ratios, or log rate ratios."""
        return self._only_fit.coefficients

    @property
    def coefficient_table(self) -> pd.DataFrame:
        """Estimates, standard errors and Wald's tests."""
        return self._only_fit.coefficient_table

    @property
    def random_effects(self) -> pd.Series:
        """Each sampled domain's mean effect, given the survey."""
        return self._only_fit.random_effects

    @property
    def random_effect_variances(self) -> pd.Series:
        """The variance of each sampled domain's effect, given the survey."""
        return self._only_fit.random_effect_variances

    @property
    def calibration(self) -> pd.DataFrame:
        """By band of the prediction: the predicted and the observed mean outcome."""
        return self._only_fit.calibration

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence limits of the coefficients."""
        return self._only_fit.confint(level)

    def exceedance(self, indicator: str, value: float) -> pd.Series:
        """Each area's chance that its true indicator lies above a value."""
        if self.mse is None:
            raise OptionError("Chances come from the draws that mse=True makes.")
        return super().exceedance(indicator, value)

    def _long(
        self, cutoffs: tuple[float, float], confidence: float, width_cutoffs: WidthCutoffs
    ) -> pd.DataFrame:
        table = super()._long(cutoffs, confidence, width_cutoffs)
        # Outcomes may be missing in different rows, so each has its own sample sizes.
        for outcome, part in (self.parts or {}).items():
            sizes = part.at(self.levels[0].name).levels[0].n_sample
            for column in part.estimates.columns:
                is_own = table["indicator"] == _with_outcome(column, outcome)
                table.loc[is_own, "n_sample"] = pd.NA if sizes is None else sizes.to_numpy()
        return table


def title_of(column: str, outcome: str, counted: str | None) -> str:
    """A column in a reader's words. `counted` is None for a count."""
    if counted is None:
        title = f"{'Mean' if column.startswith(MEAN) else 'Total'} of {outcome!s}"
    else:
        title = f"{'Share' if column.startswith(MEAN) else 'Number'} with {outcome!s} = {counted!s}"
    return phrase(f"{title}, benchmarked" if column.endswith(BENCHMARKED) else title)


def _with_outcome(column: str, outcome: str) -> str:
    indicator = column.removesuffix(BENCHMARKED)
    return f"{indicator}@{outcome}{column.removeprefix(indicator)}"


def joined(results: Mapping[str, GlmmResult]) -> GlmmResult:
    """Several outcomes' results as one, with the outcome in each column's name."""

    def side_by_side(tables: list[pd.DataFrame | None]) -> pd.DataFrame | None:
        named = [
            table.set_axis(
                [_with_outcome(column, outcome) for column in table.columns], axis="columns"
            )
            for outcome, table in zip(results, tables, strict=True)
            if table is not None
        ]
        return pd.concat(named, axis="columns") if named else None

    parts = list(results.values())
    first = parts[0]
    levels = []
    for k, level in enumerate(first.levels):
        estimates = side_by_side([part.levels[k].estimates for part in parts])
        assert estimates is not None
        mse = side_by_side([part.levels[k].mse for part in parts])
        levels.append(replace(level, estimates=estimates, mse=mse))
    columns = {
        _with_outcome(column, outcome): (part, column)
        for outcome, part in results.items()
        for column in part.estimates.columns
    }
    fits = {outcome: part.fits[outcome] for outcome, part in results.items()}
    comparisons = [
        part.against_survey.assign(
            indicator=[
                _with_outcome(column, outcome) for column in part.against_survey["indicator"]
            ]
        )
        for outcome, part in results.items()
    ]
    return replace(
        first,
        levels=tuple(levels),
        fit=SeveralFits(fits),
        fits=fits,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        column_facts={name: part.column_facts[own] for name, (part, own) in columns.items()},
        titles={name: part.titles[own] for name, (part, own) in columns.items()},
        against_survey=pd.concat(comparisons, ignore_index=True),
        alerts=tuple(alert for part in parts for alert in part.alerts),
        draws={
            level: {name: part.draws[level][own] for name, (part, own) in columns.items()}
            if first.mse is not None
            else {}
            for level in first.draws
        },
        conditional_variance=None,
        benchmark_targets=side_by_side([part.benchmark_targets for part in parts]),
        has_survey_targets=any(part.has_survey_targets for part in parts),
        parts=results,
    )
