"""validation.html: a validation's figures, for a reader."""

import math

import pandas as pd

from sae_core.report.html import render, shown
from sae_core.report.wording import in_words
from sae_flows.config.model_section import estimator_of
from sae_flows.config.schema import Config

MOST_DECIMALS = 6
METHODS = {
    "model": "Populations were drawn from a fitted {model} model, so "
    "this tests the method, not whether the model is true.",
    "sample": "Surveys were drawn again and again from the census, whose outcome is known.",
    "leave_out": "Areas were left out of the fit in turn, and their predictions compared with their own survey rows.",
    "survey": "The survey's large areas served as the population, without their weights. "
    "Smaller surveys were drawn from it again and again, so this tests the model on real {values}.",
}
OF_INCOMES = {"model": "nested error or Fay-Herriot", "values": "incomes"}
OF_FAMILIES = {"model": "logistic or Poisson mixed", "values": "outcomes"}
FIGURES = {
    "bias": "Bias",
    "rmse": "RMSE",
    "mse_ratio": "Reported / true MSE",
    "coverage": "Coverage",
    "coverage_logit": "Coverage, logit",
    "coverage_student": "Coverage, t",
    "interval_score": "Interval score",
}
IN_OWN_UNIT = ("bias", "rmse", "interval_score")


def with_error(value: float, error: float) -> str:
    """Both to the error's second digit, since the simulation does not know any further one."""
    if not 0 < error < math.inf:
        return shown(value) if pd.notna(value) else ""
    decimals = min(max(1 - math.floor(math.log10(error)), 0), MOST_DECIMALS)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}".replace(" ", "\N{NO-BREAK SPACE}")


def _lines(rows: pd.DataFrame, *, is_share: bool, has_levels: bool) -> list[list[str | None]]:
    """A row for each estimator and kind of domain. A share's errors are in percentage points."""
    in_points = IN_OWN_UNIT if is_share else ()
    heads = [f"{head}, points" if name in in_points else head for name, head in FIGURES.items()]
    scales = {name: 100 if name in in_points else 1 for name in FIGURES}
    lines: list[list[str | None]] = [[None, *heads]]
    for row in rows.to_dict("records"):
        title = f"{row['estimator']}, {row['domains']}"
        if has_levels:
            title += f" ({row['level']})"
        figures = [with_error(k * row[name], k * row[f"{name}_se"]) for name, k in scales.items()]
        lines.append([title, *figures])
    return lines


def validation_page(config: Config, table: pd.DataFrame, warnings: list[str]) -> str:
    """A table for each indicator."""
    has_levels = table["level"].nunique() > 1
    titles, shares = table.attrs.get("titles", {}), table.attrs.get("shares", [])
    tables = {
        titles.get(indicator) or in_words(str(indicator)): _lines(
            rows, is_share=indicator in shares, has_levels=has_levels
        )
        for indicator, rows in table.groupby("indicator", sort=False)
    }
    words = OF_FAMILIES if estimator_of(config.model).has_families else OF_INCOMES
    return render(
        "validation.html",
        name=config.name,
        method=METHODS[config.validation.design].format(**words),
        has_shares=bool(shares),
        tables=tables,
        warnings=warnings,
    )
