"""What a run publishes: everything that the output folder is drawn from. No household's record is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from sae_core.area_level.results import FhResult
from sae_core.errors import counted, warn
from sae_core.indicators.chances import chance_of
from sae_core.indicators.facts import PoorEnd
from sae_core.json_values import Json
from sae_core.languages import Language
from sae_core.report import parameters
from sae_core.report.about import About, about_of
from sae_core.report.column_units import ColumnUnits
from sae_core.report.differencing import Sizes, giving_away
from sae_core.report.estimate_table import estimate_table
from sae_core.report.findings import Finding, findings_of
from sae_core.report.joint_draws import HeadlineDraws
from sae_core.report.json_text import Rows, rows_of
from sae_core.report.methods import DIRECT, Method, method_of
from sae_core.report.outcomes import outcome_of
from sae_core.report.presentation import Presentation
from sae_core.report.ranking import RANK_COLUMNS, Ranking, no_ranks
from sae_core.report.settings import Settings
from sae_core.report.shown_titles import ShownTitles
from sae_core.report.variance_findings import variances
from sae_core.report.wide_tables import Grid, grids_of
from sae_core.report.withholding import WITHHELD, Rules, blanked, too_telling
from sae_core.report.wording import BENCHMARKED, in_words
from sae_core.results import BANDS, Result, checked_cutoffs
from sae_core.summary import Section
from sae_core.unit_level.results import (
    CensusResult,
    MQuantileResult,
    NestedErrorResult,
)

POVERTY_RATE = "Head_Count"
# The page and the workbooks show these parts of a summary in their own way.
SHOWN_APART = ("Reliability", "Notes", "Warnings")


class StoredReport(TypedDict):
    """The content of report.json. `settings` holds the fields of `Settings`.

    `ranks` has the columns of ranks.csv, if they come from joint draws and so cannot be drawn again.
    `is_screened` is lacking in the folders of releases that withheld nothing unless they were told to.
    `presentation` holds the fields of `Presentation`, and is lacking in those that knew only English.
    """

    estimator: str
    about: About
    sections: dict[str, Rows]
    findings: list[Finding]
    warnings: list[str]
    settings: dict[str, Any]
    ranks: NotRequired[dict[str, Json]]
    is_screened: NotRequired[bool]
    presentation: NotRequired[dict[str, Any]]


def _withheld(table: pd.DataFrame, result: Result, rules: Rules) -> pd.Series:
    """Marks the rows to blank, and warns of them."""
    rules.require_sizes(table)
    hidden = too_telling(table, rules)
    if hidden.any():
        warn(rules.sentence(int(hidden.sum())))
    if (
        isinstance(result, FhResult)
        and (further := giving_away(table, hidden, result, rules)).any()
    ):
        warn(
            f"Withheld too: {counted(int(further.sum()), 'figure')} from which, with those of larger "
            "areas, the direct estimate of a very small sample could be worked out."
        )
        hidden |= further
    return hidden


def _findings(result: Result, rules: Rules) -> list[Finding]:
    found = findings_of(result)
    if isinstance(result, FhResult) and result.variance_function is not None:
        too_small = result.areas.labels.values[Sizes.of(result, rules).too_small]
        found.append(variances(result.variance_function, too_small))
    return found


@dataclass
class Publication:
    """A run's figures, and all that is said of them.

    Attributes:
        table: The content of estimates.csv.
        fit: The content of fit.json.
        estimator: The model's name. That of a stored folder may be unknown to this process.
        settings: What the config's [report] says.
        about: What a reader must know beside the figures.
        sections: The tables of the result's summary, by title.
        findings: The fit's diagnostics.
        warnings: All that the run warned of.
        draws: The headline's joint draws, if the run has just made them. They are not published.
        stored_ranks: The ranks that such draws gave, in a publication that was opened again.
        is_screened: False for what an earlier release stored, which may show a household's value.
        presentation: The language, the office, and its words for outcomes and areas.
    """

    table: pd.DataFrame
    fit: Mapping[str, Json]
    estimator: str
    settings: Settings
    about: About
    sections: dict[str, Rows] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    draws: HeadlineDraws | None = field(default=None, repr=False)
    stored_ranks: pd.DataFrame | None = None
    is_screened: bool = True
    presentation: Presentation = field(default_factory=Presentation)

    @classmethod
    def of(
        cls,
        result: Result,
        direct: Sequence[Result],
        settings: Settings,
        more: Mapping[str, Section] | None = None,
        *,
        rows_behind_line: int | None = None,
    ) -> "Publication":
        """From a model's result, the direct estimates of its levels, and further summary sections.

        `rows_behind_line` counts the survey rows that the poverty line was taken from, if it was.
        """
        cutoffs = checked_cutoffs(settings.cutoffs)
        table = estimate_table(result, direct, cutoffs, settings.width_cutoffs)
        is_linked = isinstance(result, CensusResult) and result.data_options.link is not None
        rules = replace(settings.rules(result.response), keeps_surveyed=is_linked)
        hidden = _withheld(table, result, rules)
        sections = {**result.summary(cutoffs).sections, **(more or {})}
        publication = cls(
            table=blanked(table, hidden),
            fit=result.fit.to_dict() if result.fit else {},
            estimator=result.estimator,
            settings=settings,
            about=about_of(result, direct),
            sections={
                title: rows_of(section)
                for title, section in sections.items()
                if title not in SHOWN_APART and len(section)
            },
            findings=_findings(result, rules),
            warnings=list(result.warnings),
        )
        doubts_lambda = (
            isinstance(result, NestedErrorResult | MQuantileResult) and result.has_telling_lambda
        )
        names = parameters.telling_parameters(publication.fit, doubts_lambda=doubts_lambda)
        # The default line is a multiple of the median, and so is held to the rule for quantiles.
        is_line_telling = (rows_behind_line or np.inf) < rules.fewest_for_quantiles
        if is_line_telling and result.threshold is not None:
            names.add("threshold")
            publication.about["threshold"] = WITHHELD
        publication = publication._without(names)
        if result.mse is not None and publication.poorest_is(publication.headline):
            publication.draws = HeadlineDraws.of(result, publication.headline)
        return publication

    def _without(self, names: set[str]) -> "Publication":
        """Less these parameters. The likelihood's profile shows λ, and where its interval ends."""
        return replace(
            self,
            fit=parameters.fit_without(self.fit, names),
            sections=parameters.sections_without(self.sections, names),
            findings=[x for x in self.findings if x["kind"] != "profile" or "lambda" not in names],
        )

    def screened(self) -> "Publication":
        """What an earlier release stored, less what a run would withhold today."""
        if self.is_screened:
            return self
        rules = self.settings.rules(self.about["response"])
        hidden = too_telling(self.table, rules)
        warnings = [parameters.warning_without_lambda(warning) for warning in self.warnings]
        if hidden.any():
            warnings.append(rules.sentence(int(hidden.sum())))
        # Without the survey it cannot be told whether the incomes held λ back.
        names = parameters.telling_parameters(self.fit, doubts_lambda=True)
        return replace(
            self._without(names),
            table=blanked(self.table, hidden),
            warnings=warnings,
            is_screened=True,
        )

    def stored(self) -> StoredReport:
        """The content of report.json."""
        stored = StoredReport(
            estimator=self.estimator,
            about=self.about,
            sections=self.sections,
            findings=self.findings,
            warnings=self.warnings,
            settings=asdict(self.settings),
            is_screened=self.is_screened,
            presentation=self.presentation.stored(),
        )
        if self.has_joint_ranks:
            stored["ranks"] = {name: self.ranks[name].tolist() for name in RANK_COLUMNS}
        return stored

    @classmethod
    def restored(
        cls, table: pd.DataFrame, fit: Mapping[str, Json], stored: StoredReport
    ) -> "Publication":
        """From the output folder's files."""
        return cls(
            table=table,
            fit=fit,
            estimator=stored["estimator"],
            settings=Settings(**stored["settings"]),
            about=stored["about"],
            sections=stored["sections"],
            findings=stored["findings"],
            warnings=stored["warnings"],
            stored_ranks=pd.DataFrame(stored["ranks"]) if "ranks" in stored else None,
            is_screened=stored.get("is_screened", False),
            presentation=Presentation.restored(stored.get("presentation", {})),
        )

    @property
    def method(self) -> Method:
        """What is known of the estimator."""
        return method_of(self.estimator)

    @property
    def description(self) -> str:
        """The method, in a reader's words."""
        return self.about.get("description", self.method.description)

    @cached_property
    def grids(self) -> dict[tuple[str, str], Grid]:
        """Where the table has each figure, by level and estimator in the table's order."""
        return grids_of(self.table)

    @property
    def levels(self) -> list[str]:
        """The reported levels, in order."""
        return list(dict.fromkeys(level for level, _ in self.grids))

    @property
    def own_rows(self) -> pd.DataFrame:
        """The table without the direct estimates that stand beside a model's."""
        return self.table[self.table["estimator"] == self.estimator]

    def rows(self, level: str, estimator: str) -> pd.DataFrame:
        """The table's rows of one level and estimator."""
        return self.table[(self.table["level"] == level) & (self.table["estimator"] == estimator)]

    def wide(self, level: str, estimator: str, value: str) -> pd.DataFrame:
        """One column of the table as domains by indicators."""
        grid = self.grids.get((level, estimator)) or Grid.of(self.table, np.arange(0))
        return grid.wide(self.table[value])

    @cached_property
    def indicators(self) -> list[str]:
        """The model's columns."""
        is_own = self.table["estimator"] == self.estimator
        return list(self.table["indicator"][is_own].unique())

    @property
    def titles(self) -> Mapping[str, str]:
        """The model's own words for its columns. One of income has none."""
        return self.about.get("titles", {})

    @property
    def leading(self) -> list[str]:
        """The main column of each outcome; for most models, the headline alone."""
        stored = [name for name in self.about.get("leading", ()) if name in self.indicators]
        return stored or [self._usual_headline]

    @property
    def headline(self) -> str:
        """The indicator that is shown first, and ranked by."""
        return self.leading[0]

    @property
    def _usual_headline(self) -> str:
        main = self.method.main_column
        if main is not None and main in self.indicators:
            return main
        # By how it starts, since a name may go on with a poverty line.
        for start in (POVERTY_RATE + BENCHMARKED, POVERTY_RATE):
            for name in self.indicators:
                if name.startswith(start):
                    return name
        return self.indicators[0]

    def quantity(self, column: str) -> str:
        """What a column estimates: for an area-level model, its response."""
        response = self.about["response"]
        if not response or column not in self.method.response_columns:
            return column
        return response + BENCHMARKED if column.endswith(BENCHMARKED) else response

    def title_of(self, column: str) -> str:
        """What a column estimates, in a reader's words."""
        return self.titles.get(column) or in_words(self.quantity(column), self.estimator)

    @cached_property
    def language(self) -> Language:
        """That of the page and the workbooks."""
        return Language.of(self.presentation.language, self.presentation.catalogue)

    def shown_title(self, column: str) -> str:
        """What a column estimates, in that language and in the office's own words."""
        titles = ShownTitles(
            language=self.language,
            outcomes=self.presentation.outcomes,
            estimator=self.estimator,
            own=self.titles,
        )
        return titles.title(self.quantity(column), is_share=self.is_share(column))

    @property
    def _units(self) -> ColumnUnits:
        return ColumnUnits(
            about=self.about,
            own=self.indicators,
            headline=self.headline,
            response_columns=self.method.response_columns,
            has_currency=self.presentation.currency is not None,
        )

    def is_money(self, column: str) -> bool:
        """Whether a column is in the unit of incomes, which is the office's currency."""
        return self._units.is_money(column)

    def is_share(self, column: str) -> bool:
        """Whether it is shown as a percentage: the model's, or a direct one beside it."""
        return self._units.is_share(column)

    def is_rate(self, column: str) -> bool:
        """Whether it is the share of those who are poor, or who have a yes-or-no outcome."""
        return self._units.is_rate(column)

    def is_judged_by_width(self, column: str) -> bool:
        """Whether its reliability comes from the width of the 95% interval, and not from the CV."""
        return self.settings.width_cutoffs is not None and self.is_rate(column)

    def direct_counterpart(self, column: str, direct_columns: pd.Index) -> str | None:
        """The direct column that estimates the same thing as one of the model's."""
        if self.estimator == DIRECT:
            return None
        response_columns = self.method.response_columns
        candidates = [
            *(response_columns if column in response_columns else ()),
            column.removesuffix(BENCHMARKED),
            self.quantity(column).removesuffix(BENCHMARKED),
        ]
        return next((name for name in candidates if name in direct_columns), None)

    def poorest_is(self, column: str) -> PoorEnd | None:
        """A column's poor end. The settings speak for the headline, and where it is not known."""
        known = self.about["poorest_is"].get(column)
        if column == self.headline:
            return self.settings.poorest_is or known
        # Of several outcomes one may be stunting, and the next piped water.
        is_of_another = bool(self.titles) and outcome_of(column) != outcome_of(self.headline)
        return known or (None if is_of_another else self.settings.poorest_is)

    def warn_of_ranks(self) -> None:
        """Say why there are no ranks, or that the settings turn them round."""
        known = self.about["poorest_is"].get(self.headline)
        given = self.settings.poorest_is
        name = self.quantity(self.headline)
        has_mse = self.wide(self.levels[0], self.estimator, "mse")[self.headline].notna().any()
        if known is None and given is None and has_mse:
            doubt = f"which end of {name!r} is poor"
            if self.titles:
                doubt = f"which end of {self.title_of(name)!r} is worse off"
            warn(
                f"No ranks are published, since it is not known {doubt}. Set [report] poorest_is to "
                '"high" or "low".'
            )
        elif known and given and known != given:
            turned = f"the highest {name!s} as the poorest, though as a rule it is the lowest"
            if given == "low":
                turned = f"the lowest {name!s} as the poorest, though as a rule it is the highest"
            warn(f"[report] poorest_is ranks {turned}. Take the key out unless you mean that.")

    @property
    def has_joint_ranks(self) -> bool:
        """Whether the ranks come from joint draws, and not from a normal law for each area."""
        return self.draws is not None or self.stored_ranks is not None

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """The content of ranks.csv: each level's rank uncertainty by the headline indicator.

        It is empty unless that indicator's poor end is known.
        """
        if self.stored_ranks is not None:
            return self.stored_ranks
        poorest_is = self.poorest_is(self.headline)
        if not poorest_is:
            return no_ranks()
        ranking = Ranking(
            indicator=self.headline,
            poorest_is=poorest_is,
            poorest=self.settings.poorest,
            draws=self.draws,
        )
        return ranking.table({level: self._headline_figures(level) for level in self.levels})

    def _headline_figures(self, level: str) -> pd.DataFrame:
        wide = {value: self.wide(level, self.estimator, value) for value in ("estimate", "mse")}
        return pd.DataFrame({value: table[self.headline] for value, table in wide.items()})

    @property
    def doubted(self) -> list[str]:
        """The model's columns in which a CV or a width that would be reliable is labelled 'caution'."""
        table = self.table
        rows = table[(table["reliability"] == "caution") & (table["estimator"] == self.estimator)]
        lowered = rows["cv"] < self.settings.cutoffs[0]
        if (widths := self.settings.width_cutoffs) is not None:
            is_rate = rows["indicator"].isin(list(filter(self.is_rate, self.indicators)))
            lowered = lowered.mask(is_rate, 100 * (rows["upper"] - rows["lower"]) < widths[0])
        return list(rows["indicator"][lowered].unique())

    def reliability_counts(self) -> pd.DataFrame:
        """How many of the model's estimates lie in each band, by indicator."""
        counts = self.own_rows.groupby(["indicator", "reliability"]).size().unstack(fill_value=0)
        estimated = [name for name in self.indicators if not chance_of(name)]
        return counts.reindex(index=estimated, columns=[*BANDS, WITHHELD], fill_value=0)
