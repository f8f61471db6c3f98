"""Direct estimates: each domain's indicators from its own rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_core.data.columns import Columns, as_table, numbers
from sae_core.data.survey_design import SurveyDesign
from sae_core.design_based.linearisation import by_totals, hajek, taylor
from sae_core.design_based.pooling import pooled_precision
from sae_core.design_based.resampling import Calibration, Resampling
from sae_core.design_based.result import DirectResult
from sae_core.design_based.survey import Survey
from sae_core.errors import DataError, OptionError, counted, listing, warn
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
from sae_core.indicators.catalogue import TOTALS, facts_for_outcome, select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import named, non_default, switch, warn_unused, whole_number
from sae_core.results import Facts, Level, blank_without_line
from sae_core.stages import keeps_warnings

FORMULAS = {"taylor": taylor, "hajek": hajek, "ht": by_totals}


@keeps_warnings
def direct(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    weights: str | None = None,
    design: Columns | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 50,
    seed: int = 123,
    x_calib: Any = None,
    totals: Any = None,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    na_rm: bool = False,
    ht: bool = False,
    *,
    var_type: str = "bootstrap",
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: str | Mapping[Any, float] | None = None,
    lonely_psu: str = "fail",
    add_totals: bool = False,
    indicators: Sequence[str] | None = None,
    pop_weights: str | None = None,
) -> DirectResult:
    """Each sampled domain's indicators from its own rows, with design-based variances.

    Args:
        y: The column of incomes.
        smp_data: The survey.
        smp_domains: Its column of domains, or several columns that name one together.
        weights: Its column of weights.
        design: emdi's name for `strata`.
        threshold: The poverty line: a number, several, a column, or a function of `y` and
            `weights`. The default is 60% of the weighted median.
        var: Whether to estimate variances.
        boot_type: naive or calibrate.
        B: The bootstrap's replicates.
        seed: Keys every random stream.
        x_calib: What to calibrate on: a one-sided formula, or a matrix with a row per survey row.
        totals: The totals of its columns. The default is the sample's own.
        custom_indicator: Named functions of `y` and, if wanted, `weights` and `threshold`.
        na_rm: Drop rows with a missing value, instead of refusing them.
        ht: povmap's way to say var_type="ht".
        var_type: bootstrap, taylor, hajek or ht.
        strata: The column of strata.
        psu: The column of primary sampling units, read within their stratum.
        fpc: Each stratum's number of PSUs in the population, or its sampling fraction.
        lonely_psu: For a stratum with one PSU: fail, certainty, remove, adjust or average.
        add_totals: Add the columns Total and Head_Count_Total.
        indicators: Which to compute. The default is the standard ten.
        pop_weights: The column of household sizes, to count persons as `ebp` then does.
    """
    given = non_default(direct, locals())
    survey_design = SurveyDesign.of(
        weights=weights,
        strata=strata or design,
        psu=psu,
        fpc=fpc,
        lonely_psu=lonely_psu,
        persons=pop_weights,
    )
    kind = named("var_type", var_type, "bootstrap", *FORMULAS)
    calibrated = named("boot_type", boot_type, "naive", "calibrate") == "calibrate"
    kind = "ht" if switch("ht", ht) and kind == "bootstrap" else kind
    refusals = {
        "design is another name for strata: give one.": design and strata and design != strata,
        f"ht does not go with var_type={kind!r}.": ht and kind != "ht",
        "fpc is for var_type='taylor' only.": fpc is not None and kind != "taylor",
        f"var_type={kind!r} needs weights.": kind in ("ht", "hajek") and weights is None,
        "boot_type='calibrate' needs var_type='bootstrap', weights and x_calib.": calibrated
        and (kind != "bootstrap" or weights is None or x_calib is None),
        "x_calib and totals are for boot_type='calibrate'.": not calibrated
        and (x_calib is not None or totals is not None),
    }
    for message, refused in refusals.items():
        if refused:
            raise OptionError(message)
    if not switch("var", var):
        for_variances = [
            "var_type",
            "ht",
            "B",
            "boot_type",
            "x_calib",
            "totals",
            "design",
            "strata",
        ]
        warn_unused(
            given, [*for_variances, "psu", "fpc"], "only variances need that, and var is off"
        )
    elif kind != "bootstrap":
        warn_unused(given, ["B"], f"var_type={kind!r} has no replicates")
    table, added = _with_calibration(as_table(smp_data, "smp_data"), x_calib)
    chosen = (*select(indicators), *(TOTALS if switch("add_totals", add_totals) else ()))
    custom = custom_indicators(custom_indicator, weighted=False)
    line = Threshold.of(threshold)
    measures = Measures(tuple(dict.fromkeys(chosen)), line.suffixes, custom)
    survey = Survey.of(
        table,
        y,
        smp_domains,
        survey_design,
        line,
        measures=measures,
        na_rm=switch("na_rm", na_rm),
        more=list(added.values()),
    )
    if (weights or pop_weights) and (blind := [x.name for x in custom if not x.weighted]):
        warn(f"The custom indicator {listing(blind)} takes no weights, so it is unweighted.")
    if len(measures.entropies) and (low := int((survey.y[survey.rows] <= 0).sum())):
        warn(f"The entropy and Atkinson indices leave out {counted(low, 'income')} of 0 or below.")
    if var and kind in ("hajek", "ht") and survey_design.is_complex:
        warn(
            f"var_type={kind!r} cannot use strata or PSUs, so it is too low for a clustered survey. "
            "'taylor' and 'bootstrap' use them."
        )
    method: Any = FORMULAS.get(kind)
    if method is None:
        calibration = None
        if calibrated:
            calibration = Calibration.of(
                _calibrating(survey.table, x_calib, added), totals, survey.weights
            )
        method = Resampling(
            whole_number("B", B, least=2), whole_number("seed", seed, least=0), calibration
        )
    return blank_without_line(
        _estimate(survey, survey_design, measures, method if switch("var", var) else None, kind)
    )


def _with_calibration(table: pd.DataFrame, x_calib: Any) -> tuple[pd.DataFrame, dict[str, str]]:
    """Put a calibration matrix beside the survey's columns, so that both lose the same rows."""
    if x_calib is None:
        return table, {}
    if isinstance(x_calib, str):
        return table, {name: name for name in parse_formula(x_calib, response=False).variables}
    matrix = pd.DataFrame(x_calib)
    if len(matrix) != len(table):
        raise DataError(f"x_calib has {len(matrix):,} rows, and the survey {len(table):,}.")
    if isinstance(x_calib, pd.DataFrame | pd.Series) and _is_reordered(matrix.index, table.index):
        matrix = matrix.reindex(table.index)
    names = {name: f"x_calib {name}" for name in matrix.columns}
    return table.assign(**{own: matrix[name].to_numpy() for name, own in names.items()}), names


def _is_reordered(given: pd.Index, rows: pd.Index) -> bool:
    """Whether a table has the survey's own row labels. A fresh numbering from 0 is none."""
    numbered = given.equals(pd.RangeIndex(len(given)))
    return bool(not numbered and given.is_unique and rows.is_unique and given.isin(rows).all())


def _calibrating(table: pd.DataFrame, x_calib: Any, names: dict[str, str]) -> pd.DataFrame:
    if isinstance(x_calib, str):
        design = learn_design(parse_formula(x_calib), table)
        return pd.DataFrame(design.matrix(table), columns=list(design.columns))
    return pd.DataFrame({name: numbers(table, own) for name, own in names.items()})


def _estimate(
    survey: Survey, design: SurveyDesign, measures: Measures, method: Any, kind: str
) -> DirectResult:
    index = survey.labels.values
    shown = survey.threshold.shown(survey.lines)
    estimates = survey.sorted.measure(survey.weights, survey.lines, measures)
    mse, stand_in, details, facts = None, None, {}, {"threshold": shown}
    if method is not None:
        variances, details = method(survey, measures, estimates)
        mse = pd.DataFrame(np.where(np.isnan(estimates), np.nan, variances), index, measures.names)
        facts["var_type"] = kind
        uses_design = design.is_complex and kind in ("taylor", "bootstrap")
        pooled = pooled_precision(
            survey, measures, mse.to_numpy(), is_complex=uses_design, resampled=kind == "bootstrap"
        )
        details |= {"pooled": pooled}
        stand_in = pooled.variances.mask(pooled.complete, 0, axis=0)
        if (zero := (mse == 0).any(axis=1) & ~pooled.complete).any():
            warn(
                f"A direct variance is 0 in {counted(int(zero.sum()), 'domain')} ({listing(index[zero])}),"
                " as with one row, one PSU or a head count of 0. It says nothing about precision, so "
                "the published limits there are from a variance smoothed over all domains, or left empty."
            )
    weight_sums = pd.Series(survey.weight_sums, index)
    details["n_kish"] = weight_sums**2 / survey.sums(survey.weights**2)
    table = pd.DataFrame(estimates, index, measures.names)
    level = Level(
        survey.labels.column, table, mse, pd.Series(survey.sizes, index), stand_in_mse=stand_in
    )
    default = survey.threshold.is_default
    notes = ("The poverty line is the default: 60% of the survey's weighted median.",) * default
    return DirectResult(
        "direct",
        (level,),
        Facts(facts),
        shown,
        details | {"labels": survey.labels},
        notes,
        weight_sums=weight_sums,
        column_facts=facts_for_outcome(measures.names, survey.y),
    )
