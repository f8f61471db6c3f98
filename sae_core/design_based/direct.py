"""Direct estimates: each domain's indicators from its own rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.data.columns import Columns, as_table
from sae_core.data.replicate_scheme import ReplicateCentre, ReplicateScales, ReplicateType
from sae_core.data.survey_design import Fpc, LonelyRule, SurveyDesign
from sae_core.design_based.calibration import Auxiliaries, Calibration, Totals, with_auxiliaries
from sae_core.design_based.inclusion import by_totals, hajek
from sae_core.design_based.linearisation import TaylorVariances, taylor
from sae_core.design_based.pooling import pooled_precision
from sae_core.design_based.replication import (
    ReplicateVariances,
    replicate_facts,
    replicate_notes,
    replicated,
)
from sae_core.design_based.resampling import BootstrapVariances, Resampling
from sae_core.design_based.result import DirectResult
from sae_core.design_based.survey import Survey, SurveySpec
from sae_core.design_based.variances import VarianceMethod
from sae_core.errors import OptionError, counted, listing, phrase, warn
from sae_core.indicators.catalogue import TOTALS, facts_for_outcome, select
from sae_core.indicators.custom import custom_indicators
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold
from sae_core.options import one_of, switch, warn_if_given, whole_number
from sae_core.results import Facts, Level, blank_without_line
from sae_core.stages import keeps_warnings

VarType = Literal["bootstrap", "taylor", "replicate", "hajek", "ht"]
BootType = Literal["naive", "calibrate"]

FORMULAS: Mapping[VarType, VarianceMethod] = {
    "taylor": taylor,
    "replicate": replicated,
    "hajek": hajek,
    "ht": by_totals,
}
# The others take each row as drawn on its own, with a chance of one over its weight.
USING_THE_DESIGN: tuple[VarType, ...] = ("bootstrap", "taylor", "replicate")
ZERO_VARIANCE = "A direct variance is 0"
DEFAULT_LINE_NOTE = phrase("The poverty line is the default: 60% of the survey's weighted median.")


@dataclass(frozen=True)
class VarianceSpec:
    """How variances are found. A bootstrap is calibrated at ingest, if there is an `x_calib`."""

    var_type: VarType
    method: VarianceMethod
    x_calib: Auxiliaries | None
    totals: Totals | None


@dataclass(frozen=True)
class DirectSpec:
    """A checked call of `direct`. Its `variance` is checked even where `var` is off."""

    survey: SurveySpec
    var: bool
    variance: VarianceSpec


@keeps_warnings
def direct(
    y: str,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    weights: str | None = None,
    design: Columns | None = None,
    threshold: float | Sequence[float] | str | Callable[..., float] | None = None,
    var: bool = False,
    boot_type: BootType = "naive",
    B: int = 50,
    seed: int = 123,
    x_calib: Auxiliaries | None = None,
    totals: Totals | None = None,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    na_rm: bool = False,
    ht: bool = False,
    *,
    var_type: VarType = "bootstrap",
    strata: Columns | None = None,
    psu: Columns | None = None,
    fpc: Fpc = None,
    lonely_psu: LonelyRule = "fail",
    add_totals: bool = False,
    indicators: Sequence[str] | None = None,
    pop_weights: str | None = None,
    replicate_weights: Columns | None = None,
    replicate_type: ReplicateType | None = None,
    rho: float | None = None,
    replicate_centre: ReplicateCentre | None = None,
    replicate_scales: ReplicateScales | None = None,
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
        var_type: bootstrap, taylor, replicate, hajek or ht. With `replicate_weights` the default
            gives way to replicate.
        strata: The column of strata.
        psu: The column of primary sampling units, read within their stratum.
        fpc: Each stratum's number of PSUs in the population, or its sampling fraction.
        lonely_psu: For a stratum with one PSU: fail, certainty, remove, adjust or average.
        add_totals: Add the columns Total and Head_Count_Total.
        indicators: Which to compute. The default is the standard ten.
        pop_weights: The column of household sizes, to count persons as `ebp` then does.
        replicate_weights: The columns of replicate weights: a list of names, or a pattern such as
            "repwt[0-9]*". They may hold full weights, or factors for `weights`.
        replicate_type: How they were made: JK1, JKn, BRR, Fay, ACS or bootstrap.
        rho: For Fay: the factor of the half-sample that is weighted down.
        replicate_centre: What the replicates deviate from: their mean, or the estimate. The
            default is the estimate for ACS, and else the mean.
        replicate_scales: For JKn: what each replicate's squared deviation is multiplied by. One
            number, a list in the columns' order, or a mapping by column.

    Returns:
        A row of estimates per sampled domain. With `var`, its `mse` holds their variances; Taylor's
        and the replicates' come with design effects, effective sample sizes and degrees of freedom.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> survey = pd.DataFrame({"area": list("aaabbb"), "income": [2, 4, 9, 5, 8, 11]})
        >>> result = sae.direct(
        ...     "income", survey, "area", threshold=6, indicators=["Mean", "Head_Count"],
        ...     var=True, var_type="taylor",
        ... )
        >>> result.estimates.round(2)
              Mean  Head_Count
        area
        a      5.0        0.67
        b      8.0        0.33
        >>> result.mse["Mean"].round(2).tolist()
        [3.47, 2.4]
    """
    survey_design = SurveyDesign.of(
        weights=weights,
        strata=strata or design,
        psu=psu,
        fpc=fpc,
        lonely_psu=lonely_psu,
        persons=pop_weights,
        replicate_weights=replicate_weights,
        replicate_type=replicate_type,
        rho=rho,
        replicate_centre=replicate_centre,
        replicate_scales=replicate_scales,
    )
    if design and strata and design != strata:
        raise OptionError("design is another name for strata: give one.")
    variance = _variance_spec(
        survey_design,
        var_type=var_type,
        ht=ht,
        boot_type=boot_type,
        replicates=B,
        seed=seed,
        x_calib=x_calib,
        totals=totals,
    )
    if not switch("var", var):
        warn_if_given(
            direct,
            phrase("only variances need that, and var is off"),
            var_type=var_type,
            ht=ht,
            B=B,
            boot_type=boot_type,
            x_calib=x_calib,
            totals=totals,
            design=design,
            strata=strata,
            psu=psu,
            fpc=fpc,
            replicate_weights=replicate_weights,
        )
        survey_design = replace(survey_design, replicates=None)
    elif variance.var_type == "replicate":
        warn_if_given(direct, phrase("the replicates are the survey's own"), B=B)
    elif variance.var_type != "bootstrap":
        warn_if_given(direct, phrase(f"var_type={variance.var_type!r} has no replicates"), B=B)
    chosen = select(indicators)
    if switch("add_totals", add_totals):
        chosen = tuple(dict.fromkeys((*chosen, *TOTALS)))
    custom = custom_indicators(custom_indicator, weighted=False)
    line = Threshold.of(threshold)
    spec = DirectSpec(
        survey=SurveySpec(
            table=smp_data,
            outcome=y,
            domains=smp_domains,
            design=survey_design,
            threshold=line,
            measures=Measures(chosen, line.suffixes, custom),
            na_rm=switch("na_rm", na_rm),
        ),
        var=bool(var),
        variance=variance,
    )

    survey, method = _ingest(spec)
    result = _estimates(spec, survey)
    if spec.var:
        result = _with_variances(spec, survey, method, result)
    return blank_without_line(result)


def _variance_spec(
    design: SurveyDesign,
    *,
    var_type: VarType,
    ht: bool,
    boot_type: BootType,
    replicates: int,
    seed: int,
    x_calib: Auxiliaries | None,
    totals: Totals | None,
) -> VarianceSpec:
    """Refuses the options that do not go together."""
    var_type = one_of("var_type", var_type, VarType)
    calibrated = one_of("boot_type", boot_type, BootType) == "calibrate"
    if switch("ht", ht):
        # 'bootstrap' is the default, and so gives way.
        if var_type not in ("bootstrap", "ht"):
            raise OptionError(f"ht does not go with var_type={var_type!r}.")
        var_type = "ht"
    if design.replicates is not None:
        if calibrated or var_type not in ("bootstrap", "replicate"):
            other = "boot_type='calibrate'" if calibrated else f"var_type={var_type!r}"
            raise OptionError(
                f"{other} cannot use replicate_weights. Give var_type='replicate', or take them out."
            )
        var_type = "replicate"
    elif var_type == "replicate":
        raise OptionError("var_type='replicate' needs replicate_weights and replicate_type.")
    if design.fpc is not None and var_type != "taylor":
        raise OptionError("fpc is for var_type='taylor' only.")
    if var_type not in USING_THE_DESIGN and design.weights is None:
        raise OptionError(f"var_type={var_type!r} needs weights.")
    if calibrated and (var_type != "bootstrap" or design.weights is None or x_calib is None):
        raise OptionError("boot_type='calibrate' needs var_type='bootstrap', weights and x_calib.")
    if not calibrated and (x_calib is not None or totals is not None):
        raise OptionError("x_calib and totals are for boot_type='calibrate'.")
    method = FORMULAS.get(var_type) or Resampling(
        replicates=whole_number("B", replicates, least=2), seed=whole_number("seed", seed, least=0)
    )
    return VarianceSpec(var_type=var_type, method=method, x_calib=x_calib, totals=totals)


def _ingest(spec: DirectSpec) -> tuple[Survey, VarianceMethod]:
    """The checked survey; and the method, with the calibration that needed the survey's rows."""
    variance = spec.variance
    if variance.x_calib is None or not isinstance(variance.method, Resampling):
        survey = Survey.of(spec.survey)
        _warn_of_what_is_left_out(spec, survey)
        return survey, variance.method
    table, auxiliaries = with_auxiliaries(as_table(spec.survey.table, "smp_data"), variance.x_calib)
    survey = Survey.of(replace(spec.survey, table=table), more=list(auxiliaries.columns.values()))
    _warn_of_what_is_left_out(spec, survey)
    calibration = Calibration.of(auxiliaries.matrix(survey.table), variance.totals, survey.weights)
    return survey, replace(variance.method, calibration=calibration)


def _warn_of_what_is_left_out(spec: DirectSpec, survey: Survey) -> None:
    design = spec.survey.design
    measures = spec.survey.measures
    unweighted = [custom.name for custom in measures.custom if not custom.weighted]
    if unweighted and (design.weights or design.persons):
        warn(f"The custom indicator {listing(unweighted)} takes no weights, so it is unweighted.")
    if len(measures.entropies) and (low := int((survey.y[survey.rows] <= 0).sum())):
        warn(f"The entropy and Atkinson indices leave out {counted(low, 'income')} of 0 or below.")
    var_type = spec.variance.var_type
    if spec.var and design.is_complex and var_type not in USING_THE_DESIGN:
        warn(
            f"var_type={var_type!r} cannot use strata or PSUs, so it is too low for a clustered "
            "survey. 'taylor' and 'bootstrap' use them."
        )


def _estimates(spec: DirectSpec, survey: Survey) -> DirectResult:
    """The result without variances."""
    measures = spec.survey.measures
    index = survey.labels.values
    estimates = survey.sorted.measure(survey.weights, survey.lines, measures)
    level = Level(
        name=survey.labels.column,
        estimates=pd.DataFrame(estimates, index, measures.names),
        n_sample=pd.Series(survey.sizes, index),
    )
    threshold = survey.threshold.shown(survey.lines)
    weight_sums = pd.Series(survey.weight_sums, index)
    return DirectResult(
        estimator="direct",
        levels=(level,),
        fit=Facts({"threshold": threshold}),
        threshold=threshold,
        notes=(DEFAULT_LINE_NOTE,) if survey.threshold.is_default else (),
        column_facts=facts_for_outcome(measures.names, survey.y),
        labels=survey.labels,
        weight_sums=weight_sums,
        n_kish=weight_sums**2 / survey.sums(survey.weights**2),
    )


def _with_variances(
    spec: DirectSpec, survey: Survey, method: VarianceMethod, result: DirectResult
) -> DirectResult:
    measures = spec.survey.measures
    var_type = spec.variance.var_type
    estimates = result.estimates.to_numpy()
    variances = method(survey, measures, estimates)
    values = np.where(np.isnan(estimates), np.nan, variances.values)
    mse = pd.DataFrame(values, survey.labels.values, measures.names)
    level = replace(result.levels[0], mse=mse)
    if isinstance(variances, ReplicateVariances):
        level = replace(level, is_noise=pd.DataFrame(variances.is_noise, mse.index, mse.columns))
        values = np.where(variances.is_noise, 0, values)
    pooled = pooled_precision(
        survey,
        measures,
        values,
        is_complex=spec.survey.design.is_complex and var_type in USING_THE_DESIGN,
        resampled=isinstance(variances, BootstrapVariances),
    )
    # Only a domain that was surveyed whole truly has a variance of 0.
    if (zero := ~pooled.complete & (values == 0).any(axis=1)).any():
        warn(
            f"{ZERO_VARIANCE} in {counted(int(zero.sum()), 'domain')} "
            f"({listing(mse.index[zero])}), as with one row, one PSU or a head count of 0. It says "
            "nothing about precision, so the published limits there are from a variance smoothed "
            "over all domains, or left empty."
        )
    stand_in = pooled.variances.mask(pooled.complete, 0, axis=0)
    result = replace(
        result,
        levels=(replace(level, stand_in_mse=stand_in),),
        fit=Facts({"threshold": result.threshold, "var_type": var_type, **replicate_facts(survey)}),
        notes=(*result.notes, *replicate_notes(survey, redoes_line=True)),
        pooled=pooled,
    )
    if isinstance(variances, ReplicateVariances):
        result = replace(
            result, empty_replicates=variances.empty, replicates_used=variances.description
        )
    if isinstance(variances, BootstrapVariances):
        return replace(result, successful_bootstraps=variances.successes)
    if isinstance(variances, TaylorVariances):
        return replace(
            result,
            deff=variances.deff,
            n_eff=variances.n_eff,
            df=variances.df,
            logit_intervals=variances.logit_intervals,
        )
    return result
