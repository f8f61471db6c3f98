"""The survey as the arrays that unit-level models are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray, column_norms
from sae_core.data.census import Census
from sae_core.data.columns import complete_rows, numbers, require_columns, source_of, weights_of
from sae_core.data.labels import Labels, combine, encode
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.formulas.model_matrix import Design, learn_design, require_full_rank
from sae_core.formulas.terms import Formula
from sae_core.unit_level.nested_error.alpha_model import AlphaRegressors
from sae_core.unit_level.options import DataOptions
from sae_core.unit_level.surveyed import POSITION

YHAT_POWERS = {"yhat": 1, "yhat2": 2}


def usable_rows(
    whole: pd.DataFrame, options: DataOptions, more: Sequence[str] = ()
) -> pd.DataFrame:
    """The survey's rows that are complete and have weight, with a count of the others."""
    alpha = [x for x in options.alpha.variables if x not in YHAT_POWERS] if options.alpha else []
    single = [
        options.formula.response,
        options.weights,
        options.benchmark_weights,
        options.link,
        options.exposure,
    ]
    used = [
        *filter(None, single),
        *options.formula.variables,
        *alpha,
        *more,
        *options.smp_domains,
        *options.smp_subdomains,
    ]
    # Before a column of ours is added, which a refusal would list among the user's.
    require_columns(whole.copy(deep=False), used)
    table = whole.assign(**{POSITION: np.arange(len(whole))})
    if not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index(drop=True)
    table = complete_rows(table, used, na_rm=options.na_rm)
    weighty = weights_of(table, options.weights) > 0
    if not weighty.any():
        raise DataError(f"{source_of(table)}: every weight in {options.weights!r} is 0.")
    if not weighty.all():
        warn(f"{source_of(table)!s}: left out {counted(int((~weighty).sum()), 'row')} of weight 0.")
    return table[weighty]


def matched_rows(table: pd.DataFrame, options: DataOptions, census: Census) -> pd.DataFrame:
    """Apply `unmatched_domains` to the survey's domains that the census lacks."""
    codes, labels = encode(table, options.smp_domains)
    domains = census.domains
    absent = domains.locate(labels) < 0
    # One region's rows lack the other regions' domains as a matter of course.
    if census.is_region and options.unmatched == "fit":
        if absent.all():
            warn(
                f"{labels.source!s} has none of this region's domains, so their estimates come from the "
                "covariates alone. If the survey did go there, correct the labels."
            )
        return table
    if options.unmatched == "error" or absent.all():
        advice = "Correct the labels, or set unmatched_domains to 'fit' or 'drop'."
        domains.require(labels, "Correct the labels." if absent.all() else advice)
    if absent.any():
        fate = "serve the fit alone" if options.unmatched == "fit" else "were dropped"
        warn(
            f"{labels.source!s}: {domains.source!s} lacks {counted(int(absent.sum()), 'domain')} "
            f"({listing(labels.values[absent])}); their "
            f"{counted(int(absent[codes].sum()), 'row')} {fate}."
        )
    return table[~absent[codes]] if options.unmatched == "drop" else table


def alpha_design(formula: Formula, table: pd.DataFrame) -> tuple[Design, IntArray]:
    """The alpha model's design without its factors yhat and yhat2, and each column's power."""
    stand_ins = table.assign(**dict.fromkeys(YHAT_POWERS, 1.0))
    for factor in formula.factors:
        if factor.kind != "name" and "yhat" in factor.text:
            raise OptionError("alpha: write yhat as a factor of its own, as in x:yhat or x:yhat2.")
    design = learn_design(formula, stand_ins)
    powers = {f"name:{k}": v for k, v in YHAT_POWERS.items()}
    recipes = tuple(tuple(x for x in recipe if x[0] not in powers) for recipe in design.recipes)
    terms = [
        replace(t, factors=tuple(x for x in t.factors if x.identity not in powers))
        for t in formula.terms
    ]
    numeric = tuple(name for name in design.numeric if name not in YHAT_POWERS)
    without_yhat = replace(
        design, formula=replace(formula, terms=tuple(terms)), numeric=numeric, recipes=recipes
    )
    column_powers = [sum(powers.get(factor, 0) for factor, _ in x) for x in design.recipes]
    return without_yhat, np.array(column_powers)


@dataclass(frozen=True)
class Subareas:
    """The survey's sub-areas, in their areas' order. One label may recur in several areas.

    Attributes:
        of_row: Each household's sub-area.
        area: Each sub-area's area.
        label: Each sub-area's place in `labels`.
    """

    of_row: IntArray
    area: IntArray
    label: IntArray
    labels: Labels

    @classmethod
    def of(cls, table: pd.DataFrame, areas: IntArray, columns: tuple[str, ...]) -> "Subareas":
        """From the survey's columns of sub-areas."""
        codes, labels = encode(table, columns)
        of_row, first_rows = combine([areas, codes])
        return cls(of_row=of_row, area=areas[first_rows], label=codes[first_rows], labels=labels)


@dataclass(frozen=True)
class Sample:
    """Surveyed households in their input order. `areas` gives each one's place in `labels`."""

    design: Design
    x: FloatArray
    y: FloatArray
    rows: pd.Index
    areas: IntArray
    labels: Labels
    weights: FloatArray | None = None
    subareas: Subareas | None = None
    alpha: AlphaRegressors | None = None
    variance_design: Design | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, options: DataOptions) -> "Sample":
        """Learn the designs, and refuse a survey that no model could be fitted to."""
        source = source_of(table)
        response = str(options.formula.response)
        y = numbers(table, response)
        design = learn_design(options.formula, table)
        x = design.matrix(table)
        areas, labels = encode(table, options.smp_domains)
        require_full_rank(x, design.columns, source)
        if np.ptp(y) == 0:
            raise DataError(f"{source}: {response!r} has one value only, so nothing can be fitted.")
        if len(labels) in (1, y.size):
            raise DataError(
                f"{source}: the variance between domains needs at least two of them, and one with "
                f"several rows; {labels.column!r} has {counted(len(labels), 'value')} in "
                f"{counted(y.size, 'row')}."
            )
        weights = weights_of(table, options.weights) if options.weights else None
        sample = cls(
            design=design, x=x, y=y, rows=table.index, areas=areas, labels=labels, weights=weights
        )
        if options.smp_subdomains:
            sample = replace(sample, subareas=Subareas.of(table, areas, options.smp_subdomains))
        if options.alpha:
            variance_design, powers = alpha_design(options.alpha, table)
            z = variance_design.matrix(table)
            # yhat is not known before the fit; least squares gives a column of the same rank.
            stand_in = x @ np.linalg.lstsq(x, (y - y.mean()) / y.std())[0]
            require_full_rank(z * stand_in[:, None] ** powers, variance_design.columns, source)
            sample = replace(
                sample, alpha=AlphaRegressors(z, powers), variance_design=variance_design
            )
        return sample

    @property
    def is_unit_context(self) -> bool:
        """Whether the covariates describe places alone: households share them only with
        neighbours, and do so as a rule."""
        if not self.design.formula.terms:
            return False
        # Irrational multiples make the sum of a row's columns tell its pattern from any other.
        norms = column_norms(self.x) * np.sqrt(np.arange(2, self.x.shape[1] + 2))
        sums = sum(column / norm for column, norm in zip(self.x.T, norms, strict=True))
        pattern, distinct = pd.factorize(np.asarray(sums))
        _, first_rows = combine([pattern, self.areas])
        one_per_area = first_rows.size == len(self.labels)
        stays_in_one_area = first_rows.size <= 1.1 * distinct.size
        is_shared = distinct.size <= self.y.size / 2
        return one_per_area or (stays_in_one_area and is_shared)
