"""What a run publishes: everything that the output folder is drawn from, and no household's record."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.data.census import EVERYONE
from sae_core.diagnostics.ranks import default_k, rank_table
from sae_core.errors import OptionError, counted, warn
from sae_core.indicators.catalogue import facts_by_name
from sae_core.indicators.facts import PoorEnd
from sae_core.report.findings import Finding, findings_of
from sae_core.results import BANDS, CV_CUTOFFS, Result, labels_of
from sae_core.summary import Section

WITHHELD = "withheld"
FIGURES = ["estimate", "mse", "cv", "lower", "upper"]
KEYS = ["level", "domain", "indicator", "estimator"]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(x) for name, x in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(x) for x in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def as_json(value: Any) -> str:
    """Strict JSON, in which a missing number is null."""
    return json.dumps(_plain(value), indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def rows_of(section: Section) -> list[list[Any]]:
    """A summary's section as rows of cells; a table's first row is its header, and starts with None."""
    if isinstance(section, pd.DataFrame):
        rows = [
            [name, *row]
            for name, row in zip(section.index, section.itertuples(index=False), strict=True)
        ]
        return list(_plain([[None, *section.columns], *rows]))
    if isinstance(section, str):
        return [[line] for line in section.splitlines()]
    return [
        [name, ", ".join(map(str, x)) if isinstance(x, list) else x]
        for name, x in _plain(section).items()
    ]


@dataclass(frozen=True)
class Settings:
    """How estimates are shown, and which are withheld."""

    title: str = "Small area estimates"
    cutoffs: tuple[float, ...] = CV_CUTOFFS
    poorest: int | None = None
    min_households: int | None = None
    min_sample: int | None = None
    split: bool = False
    poorest_is: PoorEnd | None = None


@dataclass
class Publication:
    """`about` holds the threshold, the notes, what an area-level model's response is, which columns
    are shares, which end of each column is poor, the comparison with the survey over the whole census,
    and the `alerts`: the warnings that a reader must see first."""

    table: pd.DataFrame
    fit: dict[str, Any]
    estimator: str
    settings: Settings
    about: dict[str, Any]
    sections: dict[str, list[list[Any]]] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        result: Result,
        direct: Sequence[Result],
        settings: Settings,
        more: Mapping[str, Section] | None = None,
    ) -> "Publication":
        """From a model's result, the direct estimates of its levels, and further summary sections."""
        cutoffs: Any = settings.cutoffs
        beside = (
            []
            if "Direct" in result.estimates and result.mse is not None
            else [_aligned(x, result) for x in direct]
        )
        own = result.tidy(cutoffs)
        if beside:
            own = own[own["indicator"] != "Direct"]
        table = pd.concat([own, *(x.tidy(cutoffs) for x in beside)], ignore_index=True)
        lineless = [
            x
            for x in result.estimates
            if facts_by_name(x).needs_line and result.estimates[x].isna().all()
        ]
        if result.threshold is None and len(lineless) < result.estimates.shape[1]:
            table = table[~table["indicator"].isin(lineless)].reset_index(drop=True)
        table = _withheld(table, settings)
        sections = {**result.summary(cutoffs).sections, **(more or {})}
        kept = {
            k: rows_of(v)
            for k, v in sections.items()
            if k not in ("Reliability", "Notes", "Warnings") and len(v)
        }
        facts = {name: result.facts_of(name) for name in result.estimates}
        about = {
            "threshold": result.threshold,
            "notes": result.notes,
            "response": result.details.get("response"),
            "shares": [name for name, x in facts.items() if x.unit == "share"],
            "poorest_is": {name: x.poorest_is for name, x in facts.items()},
            "alerts": result.details.get("alerts", ()),
            "against_survey": _whole_census_rows(result),
        }
        fit = result.fit.to_dict() if result.fit else {}
        return cls(
            table,
            fit,
            result.estimator,
            settings,
            _plain(about),
            kept,
            findings_of(result),
            list(result.warnings),
        )

    def stored(self) -> dict[str, Any]:
        """The content of report.json."""
        own = {
            name: getattr(self, name)
            for name in ("estimator", "about", "sections", "findings", "warnings")
        }
        return own | {"settings": asdict(self.settings)}

    @classmethod
    def restored(
        cls, table: pd.DataFrame, fit: dict[str, Any], stored: dict[str, Any]
    ) -> "Publication":
        """From the output folder's files."""
        fields: dict[str, Any] = stored | {"settings": Settings(**stored["settings"])}
        return cls(table, fit, **fields)

    @property
    def levels(self) -> list[str]:
        """The reported levels, in order."""
        return list(self.table["level"].unique())

    def wide(self, level: str, estimator: str, value: str) -> pd.DataFrame:
        """One column of the table as domains by indicators."""
        rows = self.table[(self.table["level"] == level) & (self.table["estimator"] == estimator)]
        table = rows.pivot(index="domain", columns="indicator", values=value)
        return table.reindex(index=rows["domain"].unique(), columns=rows["indicator"].unique())

    @cached_property
    def indicators(self) -> list[str]:
        """The model's columns."""
        return list(self.table.loc[self.table["estimator"] == self.estimator, "indicator"].unique())

    @property
    def headline(self) -> str:
        """The indicator that is shown first, and ranked by."""
        starts = ("Head_Count_bench", "Head_Count", "FH", "")
        return next(name for start in starts for name in self.indicators if name.startswith(start))

    def quantity(self, column: str) -> str:
        """What a column estimates: for an area-level model, its response."""
        response = self.about["response"]
        return (
            response + "_bench" * column.endswith("_bench")
            if response and column in ("FH", "FH_bench", "Direct")
            else column
        )

    def poorest_is(self, column: str) -> PoorEnd | None:
        """A column's poor end. The settings speak for the headline, and where it is not known."""
        known: PoorEnd | None = self.about["poorest_is"].get(column)
        if column == self.headline:
            return self.settings.poorest_is or known
        return known or self.settings.poorest_is

    def warn_of_ranks(self) -> None:
        """Say why there are no ranks, or that the settings turn them round."""
        known, given = self.about["poorest_is"].get(self.headline), self.settings.poorest_is
        name = self.quantity(self.headline)
        has_mse = self.wide(self.levels[0], self.estimator, "mse")[self.headline].notna().any()
        if known is None and given is None and has_mse:
            warn(
                f"No ranks are published, since it is not known which end of {name!r} is poor. Set "
                '[report] poorest_is to "high" or "low".'
            )
        elif known and given and known != given:
            warn(
                f"[report] poorest_is ranks the {given}est {name} as the poorest, though as a rule "
                f"it is the {known}est. Take the key out unless you mean that."
            )

    def poorest(self, areas: int) -> int:
        """k, for a level of so many areas."""
        return min(self.settings.poorest or default_k(areas), areas)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """The content of ranks.csv: each level's rank uncertainty by the headline indicator.

        It is empty unless that indicator's poor end is known.
        """
        parts, poorest_is = [], self.poorest_is(self.headline)
        for level in self.levels if poorest_is else ():
            values, mse = (
                self.wide(level, self.estimator, x)[self.headline] for x in ("estimate", "mse")
            )
            known = values.notna() & (mse >= 0)
            if known.sum() > 1:
                k = self.poorest(int(known.sum()))
                sign = 1 if poorest_is == "high" else -1
                table = rank_table(
                    sign * values[known], np.sqrt(mse[known].to_numpy()), k
                ).reset_index()
                parts.append(table.assign(level=level, indicator=self.headline, k=k))
        columns = [
            "level",
            "domain",
            "indicator",
            "rank",
            "rank_lower",
            "rank_upper",
            "k",
            "probability",
        ]
        return (
            pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
        )

    def reliability_counts(self) -> pd.DataFrame:
        """How many of the model's estimates lie in each band, by indicator."""
        own = self.table[self.table["estimator"] == self.estimator]
        counts = own.groupby(["indicator", "reliability"]).size().unstack(fill_value=0)
        return counts.reindex(index=self.indicators, columns=[*BANDS, WITHHELD], fill_value=0)


def _whole_census_rows(result: Result) -> list[dict[str, Any]]:
    table = result.details.get("against_survey")
    return [] if table is None else list(table[table["level"] == EVERYONE].to_dict("records"))


def _aligned(direct: Result, result: Result) -> Result:
    """Direct estimates under the model's labels and sizes; areas that it does not report are left out."""
    names = [level.name for level in result.levels]
    model = result.at(direct.details["level"] if direct.details.get("level") in names else names[0])
    own = direct.levels[0]
    theirs = model.levels[0]
    at = labels_of(model).locate(labels_of(direct))
    if len(names) > 1 and direct.details.get("level") not in names:
        raise OptionError("Direct estimates must be of one of the model's levels.")
    order = np.flatnonzero(at >= 0)[np.argsort(at[at >= 0])]
    index = theirs.estimates.index[at[order]]
    parts = {
        x: getattr(own, x).iloc[order].set_axis(index)
        for x in ("estimates", "mse", "n_sample", "stand_in_mse")
        if getattr(own, x) is not None
    }
    sizes = None if theirs.n_population is None else theirs.n_population.iloc[at[order]]
    return replace(direct, levels=(replace(own, name=theirs.name, n_population=sizes, **parts),))


def _withheld(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    direct = table["estimator"].isin(["direct", "horvitz_thompson"])
    hidden = np.zeros(len(table), dtype=bool)
    rules = {
        "min_households": ("n_population", table["estimate"].notna()),
        "min_sample": ("n_sample", direct & table["estimate"].notna()),
    }
    for key, (column, subject) in rules.items():
        if (least := getattr(settings, key)) is None:
            continue
        if table.loc[subject, column].isna().any():
            raise OptionError(
                f"[report] {key} cannot be applied: this model does not know every area's {column}."
            )
        hidden |= (subject & (table[column] < least)).fillna(False).to_numpy(dtype=bool)
    if hidden.any():
        warn(f"{counted(int(hidden.sum()), 'figure')} of small areas or samples are withheld.")
        table.loc[hidden, FIGURES] = np.nan
        table.loc[hidden, "reliability"] = WITHHELD
    return table


def largest_changes(
    before: Publication, after: Publication, most: int = 20
) -> list[dict[str, Any]]:
    """The model's estimates that moved most: in standard errors, or without those in proportion."""
    old, new = (x.table[x.table["estimator"] == x.estimator] for x in (before, after))
    both = new.merge(old, on=KEYS[:3], suffixes=("", "_before")).rename(
        columns={"estimate": "after", "estimate_before": "before"}
    )
    unit = (both["mse"].where(both["mse"] > 0) ** 0.5).fillna(
        both[["before", "after"]].abs().max(axis=1)
    )
    moved = both.assign(size=(both["after"] - both["before"]).abs() / unit)
    return list(
        moved[moved["size"] > 1e-6]
        .nlargest(most, "size")[[*KEYS[:3], "before", "after"]]
        .to_dict("records")
    )
