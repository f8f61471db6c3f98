"""The figures of estimates.csv that rest on too few households to be published."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.errors import OptionError, counted, phrase
from sae_core.indicators.catalogue import indicator_of, is_poor
from sae_core.report.methods import method_of
from sae_core.report.wording import BENCHMARKED

WITHHELD = phrase("withheld")
FIGURES = ["estimate", "mse", "cv", "lower", "upper"]
# One row's mean is its value. Of two rows, either household could work out the other's.
FEWEST_ROWS = 3
FEWEST_ROWS_FOR_QUANTILES = 10
# A model's figure that agrees with a direct one to so many digits is a copy of it.
COPIED_DIGITS = 9


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What is withheld from a table.

    Attributes:
        min_households: An area with fewer has all its figures withheld.
        min_sample: Replaces both default numbers of survey rows.
        response: What an area-level model's columns estimate.
        keeps_surveyed: Whether the model counts surveyed households with their own values, where
            the registry cannot know that.
    """

    min_households: int | None = None
    min_sample: int | None = None
    response: str | None = None
    keeps_surveyed: bool = False

    @property
    def fewest_for_quantiles(self) -> int:
        """The survey rows that a quantile must rest on."""
        return self.min_sample or FEWEST_ROWS_FOR_QUANTILES

    @property
    def fewest_for_response(self) -> int:
        """Those that a direct estimate of an area-level model's response must rest on."""
        return self.min_sample or _fewest_rows(str(self.response))

    def require_sizes(self, table: pd.DataFrame) -> None:
        """Refuse a limit that the user has set, and that cannot be applied to every area."""
        estimated = table["estimate"].notna()
        subjects = []
        if self.min_households is not None:
            subjects.append(("min_households", "n_population", estimated))
        if (self.min_sample or 1) > 1:
            subjects.append(("min_sample", "n_sample", estimated & _is_direct(table)))
        for key, column, rows in subjects:
            if table.loc[rows, column].isna().any():
                raise OptionError(
                    f"[report] {key} cannot be applied: this model does not know every area's {column}."
                )

    def sentence(self, count: int) -> str:
        """The warning that so many figures are withheld."""
        sentences = [phrase(f"{counted(count, 'figure')} of small areas or samples are withheld.")]
        if self.min_sample is None:
            sentences.append(
                phrase(
                    f"A direct estimate needs {FEWEST_ROWS} survey rows, and a quantile "
                    f"{FEWEST_ROWS_FOR_QUANTILES}, unless [report] min_sample says otherwise."
                )
            )
        if self.min_households is not None:
            sentences.append(
                phrase(f"An area needs {counted(self.min_households, 'census household')}.")
            )
        return " ".join(sentences)


def too_telling(table: pd.DataFrame, rules: Rules) -> pd.Series:
    """Marks the rows whose figures must be blanked. A size that is not known blanks nothing."""
    quantities = _quantities(table, rules.response)
    by_quantity = np.array([_fewest_rows(name) for name in quantities.cat.categories], dtype=int)
    by_default = by_quantity[quantities.cat.codes]
    fewest = rules.min_sample or by_default
    rows = table["n_sample"].astype(float)
    households = table["n_population"].astype(float)
    is_direct = _is_direct(table)
    is_surveyed = rows > 0

    hidden = is_direct & (rows < fewest)
    hidden |= ~is_direct & _copies(table, quantities, hidden, rules.response)
    # The other part of the mix is that of any like area, so the direct one could be worked out.
    hidden |= _of_kind(table, "mixes_in_direct") & is_surveyed & (rows < fewest)
    # Where the survey has seen much of a tiny area, the model has little left to predict.
    keeps_surveyed = _of_kind(table, "keeps_surveyed") | (rules.keeps_surveyed & ~is_direct)
    hidden |= keeps_surveyed & is_surveyed & (households < by_default) & (households < fewest)
    if rules.min_households is not None:
        hidden |= households < rules.min_households
    return hidden & table["estimate"].notna()


def blanked(table: pd.DataFrame, hidden: pd.Series) -> pd.DataFrame:
    """A copy without the figures of these rows. Their counts stay."""
    if not hidden.any():
        return table.copy(deep=False)
    figures = {name: table[name].mask(hidden) for name in FIGURES}
    return table.assign(**figures, reliability=table["reliability"].mask(hidden, WITHHELD))


def _of_kind(table: pd.DataFrame, trait: str) -> pd.Series:
    """Marks the rows of the estimators that have this trait in the registry."""
    estimators = table["estimator"]
    return estimators.isin([x for x in estimators.unique() if getattr(method_of(x), trait)])


def _is_direct(table: pd.DataFrame) -> pd.Series:
    return _of_kind(table, "is_design_based")


def _quantities(table: pd.DataFrame, response: str | None) -> pd.Series:
    """What each row estimates, benchmarked or not, as a category: a table may have millions."""
    indicator, indicators = pd.factorize(table["indicator"])
    names = pd.Index([name.removesuffix(BENCHMARKED) for name in indicators], dtype=object)
    if response:
        estimators = table["estimator"].unique()
        columns = [x for name in estimators for x in method_of(name).response_columns]
        names = names.where(~names.isin(columns), response)
    return pd.Series(pd.Categorical(names).take(indicator), table.index)


def _fewest_rows(quantity: str) -> int:
    """More for what is made of a few incomes in their order. A user's own function may be."""
    indicator = indicator_of(quantity)
    if indicator is None or indicator.probability is not None or indicator.name == "Quintile_Share":
        return FEWEST_ROWS_FOR_QUANTILES
    return FEWEST_ROWS


def _copies(
    table: pd.DataFrame, quantities: pd.Series, hidden: pd.Series, response: str | None
) -> pd.Series:
    """Marks the areas in which a model repeats one of the `hidden` direct estimates.

    A broad area with one survey row hands its income to all its areas, for one. An area's other
    figures go too, since its total or its benchmarked mean is a known multiple of its mean.
    """
    estimates = table["estimate"]
    # By itself a model may well arrive at a round share, or at a score's median.
    amounts = [name for name in quantities.cat.categories if name == response or _is_amount(name)]
    is_telling = estimates.notna() & quantities.isin(amounts)
    sources = hidden & is_telling
    if not sources.any():
        return sources
    mantissas, exponents = np.frexp(estimates.to_numpy(dtype=float))
    rounded = np.ldexp(mantissas.round(COPIED_DIGITS), exponents)
    figures = pd.MultiIndex.from_arrays([quantities, rounded])
    is_copy = is_telling & ~_is_direct(table) & figures.isin(figures[sources.to_numpy()])
    # It may arrive at 0 or 1 too; but a benchmark of 0 or 1 is the answer that its few rows gave.
    is_copy &= ~estimates.isin([0, 1]) | table["indicator"].str.endswith(BENCHMARKED)
    areas = pd.MultiIndex.from_frame(table[["level", "domain"]])
    return pd.Series(areas.isin(areas[is_copy.to_numpy()]), table.index)


def _is_amount(quantity: str) -> bool:
    """Whether it adds up incomes or shortfalls."""
    indicator = indicator_of(quantity)
    return indicator is not None and indicator.term not in (None, is_poor)
