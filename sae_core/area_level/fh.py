"""The Fay-Herriot family's public call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.area_level.area_fit import AreaFit
from sae_core.area_level.back_transformations import SCALES
from sae_core.area_level.criteria import bootstrap_criteria, explained, likelihood_criteria
from sae_core.area_level.fay_herriot import VARIANCE_METHODS, PlainModel
from sae_core.area_level.limits import BootstrapLimits
from sae_core.area_level.measurement_error import MeasurementErrorModel, error_covariances
from sae_core.area_level.model import AreaData
from sae_core.area_level.mse import COMBINATIONS, METHODS, MSE_TYPES, Fitted
from sae_core.area_level.observations import Observations, at_survey_level, observations_of
from sae_core.area_level.proximity import matched_neighbours
from sae_core.area_level.results import FhResult
from sae_core.area_level.robust import RobustModel
from sae_core.area_level.spatial import LARGEST_RHO, SpatialModel
from sae_core.area_level.tables import combine_data
from sae_core.data.areas import Areas
from sae_core.data.columns import Columns
from sae_core.design_based.area_tables import POOLED_SIZE, response_facts
from sae_core.errors import OptionError, counted, listing, warn
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.jobs import Job, estimator
from sae_core.options import (
    is_number,
    named,
    non_default,
    positive_number,
    switch,
    warn_unused,
    whole_number,
)
from sae_core.parallel import one_thread
from sae_core.results import Level, Result, require_result, within_range


def _settings(a: Mapping[str, Any]) -> dict[str, Any]:
    """The options in their own spelling, once the table of combinations has allowed them."""
    method = named("method", a["method"], *METHODS)
    correlation = named("correlation", a["correlation"], "no", "spatial")
    scale = named("transformation", a["transformation"], "no", "log", "arcsin", "logit")
    back = a["backtransformation"]
    back = back and named("backtransformation", back, "naive", "bc", "bc_crude", "bc_sm")
    rows = [row for row in COMBINATIONS if method in row[0] and row[1:3] == (correlation, scale)]
    given = f"method={method!r}, correlation={correlation!r} and transformation={scale!r}"
    if not rows:
        raise OptionError(f"No model has {given}. Transformations go with the plain model only.")
    kinds = next((row[4] for row in rows if row[3] == back), None)
    if kinds is None:
        raise OptionError(
            f"With {given}, backtransformation must be {listing(row[3] for row in rows)}."
        )
    kind = named("mse_type", a["mse_type"] or kinds[0], *MSE_TYPES)
    if switch("mse", a["mse"]) and kind not in kinds:
        raise OptionError(f"With {given}, mse_type must be one of {listing(kinds)}, not {kind!r}.")
    for argument, wanted, reason in (
        ("cor_matrix", correlation == "spatial", "correlation='spatial'"),
        ("error_variances", method == "me", "method='me'"),
    ):
        if wanted != (a[argument] is not None):
            raise OptionError(f"{argument} and {reason} go together: give both or neither.")
    settings = {"method": method, "correlation": correlation, "transformation": scale}
    return settings | {"backtransformation": back, "mse_type": kind if a["mse"] else None}


LEVEL_IN_ERRORS = 2


class FhJob(Job):
    """A call of `fh`.

    Smoothed variances depend on the formula. Likelihoods compare only if all candidates share them,
    so `step` names the formula that they come from as `smoothed_by`.
    """

    def __init__(self, a: Mapping[str, Any], smoothed_by: Formula | None = None) -> None:
        self.smoothed_by = smoothed_by
        self.a, self.settings = dict(a), _settings(a)
        self.formula = parse_formula(a["fixed"], response=True)
        self.scale = SCALES[self.settings["transformation"], self.settings["backtransformation"]]
        counts = (
            list(a["B"]) if isinstance(a["B"], list | tuple) and len(a["B"]) == 2 else [a["B"], 0]
        )
        self.replicates = whole_number(
            "B", counts[0], least=2 * ("boot" in str(self.settings["mse_type"]))
        )
        self.criteria_replicates = whole_number("B", counts[1], least=0)
        self.stopping = positive_number("tol", a["tol"]), whole_number("maxit", a["maxit"], least=1)
        plain = self.settings["method"] in VARIANCE_METHODS and self.settings["correlation"] == "no"
        if not plain and (self.criteria_replicates > 1 or a["interval"] is not None):
            raise OptionError("interval and the bootstrap criteria are for the plain model only.")
        self.bootstrap_limits = named("limits", a["limits"], "normal", "bootstrap") == "bootstrap"
        if self.bootstrap_limits and not (a["mse"] and self.settings["method"] in VARIANCE_METHODS):
            raise OptionError("limits='bootstrap' needs mse=True, and no robust method or me.")
        self.mse: Any = None
        self.limits: dict[str, BootstrapLimits] = {}

    def _warn_of_unused(self) -> None:
        given, settings = non_default(fh, self.a), self.settings
        method, spatial = settings["method"], settings["correlation"] == "spatial"
        if not method.startswith("reblup"):
            warn_unused(given, ["k"], "it is for the robust methods")
        if method != "reblupbc":
            warn_unused(given, ["mult_constant"], "it is for method='reblupbc'")
        if method in VARIANCE_METHODS and not spatial:
            warn_unused(given, ["tol", "maxit"], "this method is always solved to full precision")
        if settings["mse_type"] is None:
            warn_unused(given, ["mse_type"], "mse is off")
        if not (
            "boot" in str(settings["mse_type"]) or self.bootstrap_limits or self.criteria_replicates
        ):
            warn_unused(given if self.replicates else (), ["B"], "nothing is bootstrapped")
        if self.scale.name == "arcsin" and self.seen.leeway is not None:
            warn_unused(given, ["smooth_variances"], "the arcsin's variances are smooth already")
        if not spatial:
            warn_unused(given, ["spatial_unsampled"], "the model is not spatial")
        if not (
            self.seen.was_smoothed or self.seen.unshrunk is not None or self.scale.name == "arcsin"
        ):
            warn_unused(given, ["eff_smpsize"], "it is for the arcsin and for smoothing")

    def needs(self, stage: str) -> bool:
        return stage == "fit" or (stage == "bootstrap" and self.settings["mse_type"] is not None)

    def _observe(self) -> tuple[Areas, Observations]:
        """The areas, and what the sampled ones' direct estimates say."""
        a, response = self.a, str(self.formula.response)
        table, vardir, sizes = a["combined_data"], a["vardir"], a["eff_smpsize"]
        smooth_all = switch("smooth_variances", a["smooth_variances"])
        if a["direct"] is not None:
            direct = require_result(a["direct"], "direct")
            if direct.mse is None or response not in direct.estimates or a["domains"] is None:
                raise OptionError(
                    f"direct needs domains, and a result with {response!r} and its variance. It has "
                    f"{listing(direct.estimates)}; in a formula, such a name stands in `backticks`."
                )
            table = combine_data(table, a["domains"], direct)
            vardir = vardir or f"Var_{response}"
            sizes = sizes or next(x for x in (POOLED_SIZE + response, "n_kish", "n") if x in table)
        arcsin = self.scale.name == "arcsin"
        if (vardir is None and not arcsin) or (sizes is None and (arcsin or smooth_all)):
            raise OptionError("Name vardir; and eff_smpsize, for arcsin or smooth_variances.")
        areas = Areas.of(self.formula, table, a["domains"])
        seen = observations_of(
            areas.with_formula(self.smoothed_by) if self.smoothed_by else areas,
            self.scale,
            vardir=vardir,
            eff_smpsize=sizes,
            smooth_all=smooth_all,
            from_direct=a["direct"] is not None,
        )
        return areas, seen

    def _model(self, data: AreaData) -> Any:
        a, method, neighbours = self.a, self.settings["method"], None
        robust = method.startswith("reblup")
        if a["cor_matrix"] is not None:
            alone = (
                robust
                or "nonpar" in str(self.settings["mse_type"])
                or not switch("spatial_unsampled", a["spatial_unsampled"])
            )
            neighbours = matched_neighbours(
                a["cor_matrix"], self.areas.labels, data.sampled, sampled_only=alone
            )
        if robust:
            self.areas.refuse(
                data.psi == 0, "the sampling variance is 0", "A robust model needs it above 0."
            )
            band = (
                positive_number("mult_constant", a["mult_constant"])
                if method == "reblupbc"
                else None
            )
            return RobustModel(data, neighbours, positive_number("k", a["k"]), band, *self.stopping)
        if neighbours is not None:
            return SpatialModel(data, neighbours, method == "reml", *self.stopping)
        if method == "me":
            errors = (
                data.rotation.T
                @ error_covariances(a["error_variances"], self.areas)
                @ data.rotation
            )
            return MeasurementErrorModel(data, errors, *self.stopping)
        return PlainModel(data, VARIANCE_METHODS[method], _interval(a["interval"]))

    def check(self) -> tuple[Any, Any]:
        """Refuse what cannot be fitted. Gives the model, and the response on its scale."""
        self.areas, self.seen = self._observe()
        self._warn_of_unused()
        data = AreaData.of(self.areas.x_all, self.areas.sampled, self.seen.psi)
        return self._model(data), self.seen.y

    def fit(self) -> None:
        """Fit the model, and estimate every area."""
        with one_thread():
            model, y = self.check()
            if self.smoothed_by is None:
                y = at_survey_level(self.areas, self.scale, model, self.seen)
            solution = model.fit(y)
            self.estimates = self.scale.estimates(model, y, solution)
        self.fitted = Fitted(
            model,
            y,
            solution,
            self.scale,
            self.replicates,
            whole_number("seed", self.a["seed"], least=0),
        )
        self.criteria = likelihood_criteria(solution, y.size)
        if not isinstance(model, RobustModel):
            self.criteria |= explained(model.data, y)
        if self.criteria_replicates > 1:
            self.criteria |= bootstrap_criteria(self.fitted, self.criteria_replicates)
        if (far := model.data.far_out).any():
            warn(
                f"The covariates of {counted(int(far.sum()), 'unsampled area')} "
                f"({listing(self.areas.labels.values[far])}) lie far outside the sampled areas'. "
                "The model is extrapolated there, and its MSE does not show that risk."
            )
        if not (self.seen.was_smoothed or isinstance(model, RobustModel)):
            self._warn_of_level()
        if solution.edge:
            more = (
                " rho is then not identified, and is shown as 0."
                if solution.rho is not None
                else ""
            )
            warn(
                f"The variance between areas lies at the {solution.edge} end of its range "
                f"({solution.s:.3g}), so the MSE may be too low. The method amrl keeps it above 0.{more}"
            )
        if abs(solution.rho or 0) >= LARGEST_RHO - 1e-9:
            warn("rho lies at an end of its range: the spatial model may not suit these data.")

    def _warn_of_level(self) -> None:
        """A variance that falls with its own estimate makes low areas count for too much."""
        direct, modelled = self.areas.y, self.estimates[self.areas.sampled]
        noise = np.sqrt(max(self.seen.variances.sum(), ((direct - modelled) ** 2).sum()))
        if abs((direct - modelled).sum()) > LEVEL_IN_ERRORS * noise:
            warn(
                f"The model's estimates average {modelled.mean():.4g} in the sampled areas, and the "
                f"direct ones {direct.mean():.4g}: more apart than sampling explains. The variances "
                "may rise with the estimates; try smooth_variances, without a transformation."
            )

    def _model_bounds(self) -> tuple[float, float]:
        """The range of an estimate, on the model's scale."""
        if self.scale.name == "no":
            return response_facts(self.areas, self.estimates).bounds
        return (0, np.pi / 2) if self.scale.name == "arcsin" else (-np.inf, np.inf)

    def bootstrap(self) -> None:
        """The MSE, of whichever kind."""
        with one_thread():
            self.mse = MSE_TYPES[self.settings["mse_type"]](self.fitted)
            if self.bootstrap_limits:
                self.limits = {
                    "limits": BootstrapLimits.of(
                        self.fitted, self.areas.labels.values, self._model_bounds()
                    )
                }
        if self.scale.name == "arcsin" and self.seen.was_smoothed:
            # Near 0 the bootstrap clips both truth and estimate, and so sees no error at all.
            reach = 2 * np.sqrt(
                self.fitted.model.analytical_mse(self.fitted.y, self.fitted.solution)
            )
            self.mse = np.maximum(self.mse, (self.scale.naive(reach) / 2) ** 2)
        if (unshrunk := self.seen.unshrunk) is not None:
            self.mse[np.flatnonzero(self.areas.sampled)[unshrunk]] = self.seen.variances[unshrunk]
        if lacking := int(np.isnan(self.mse).sum()):
            warn(
                f"mse_type={self.settings['mse_type']!r} gives no MSE for {counted(lacking, 'unsampled area')}:"
                " it needs a direct estimate, or a place in the proximity matrix."
            )

    def result(self) -> Result:
        areas = self.areas
        fitted = self.fitted
        index = self.areas.labels.values
        estimates = pd.DataFrame({"Direct": areas.spread_out(areas.y), "FH": self.estimates}, index)
        mse = (
            None
            if self.mse is None
            else pd.DataFrame(
                {"Direct": areas.spread_out(self.seen.variances), "FH": self.mse}, index
            )
        )
        counts = [
            pd.Series(pd.to_numeric(areas.table[name], errors="coerce").to_numpy(), index).fillna(0)
            if known
            else None
            for name, known in (
                ("n", self.a["direct"] is not None),
                ("n_population", "n_population" in areas.table),
            )
        ]
        parameters = {"sigma2_u": fitted.solution.s, "rho": fitted.solution.rho, "converged": True}
        shown = ({k: v for k, v in x.items() if v is not None} for x in (self.settings, parameters))
        fit = AreaFit(
            areas,
            fitted.model.data,
            fitted.y,
            fitted.solution,
            next(shown),
            next(shown),
            self.criteria,
        )
        facts = response_facts(areas, self.estimates)
        if self.scale.bounds == (0, 1) and facts.unit == "unknown":
            facts = replace(facts, unit="share")
        columns = ("Direct", "FH", "FH_bench")
        details = {
            "out_of_sample": pd.Series(~areas.sampled, index),
            "labels": areas.labels,
            "response": self.formula.response,
            "synthetic": pd.Series(
                self.scale.naive(fitted.model.data.x_all @ fitted.solution.beta), index
            ),
            "arguments": self.a,
        }
        level = Level(areas.labels.column, estimates, mse, *counts)
        direct = self.a["direct"]
        result = FhResult(
            "fh",
            (level,),
            fit,
            details=details | self.limits,
            ranges=dict.fromkeys(columns, self.scale.bounds or facts.bounds),
            column_facts=dict.fromkeys(columns, facts),
        )
        result = within_range(result, ["FH"])
        return replace(result, threshold=direct.threshold) if direct is not None else result


def _interval(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    pair = isinstance(value, list | tuple) and len(value) == 2 and all(map(is_number, value))
    if not pair or not 0 <= value[0] < value[1]:
        raise OptionError(f"interval must be two rising variances from 0 up, not {value!r}.")
    return float(value[0]), float(value[1])


@estimator
def fh(
    fixed: str,
    vardir: str | None = None,
    combined_data: pd.DataFrame | None = None,
    domains: Columns | None = None,
    method: str = "reml",
    interval: Sequence[float] | None = None,
    k: float = 1.345,
    mult_constant: float = 1,
    transformation: str = "no",
    backtransformation: str | None = None,
    eff_smpsize: str | None = None,
    correlation: str = "no",
    cor_matrix: Any = None,
    error_variances: Any = None,
    tol: float = 1e-9,
    maxit: int = 1000,
    mse: bool = False,
    mse_type: str | None = None,
    B: int | Sequence[int] = 50,
    seed: int = 123,
    *,
    direct: Result | None = None,
    smooth_variances: bool = False,
    spatial_unsampled: bool = True,
    limits: str = "normal",
) -> Job:
    """The area-level model of Fay and Herriot (1979), and its extensions.

    Args:
        fixed: The model; its response is the direct estimate, missing for an unsampled area.
        vardir: The column of the direct estimates' variances.
        combined_data: A row per area.
        domains: Its column of labels.
        method: reml, ml, amrl, ampl, amrl_yl, ampl_yl, fh, pr; reblup or reblupbc (robust); or me.
        interval: Where to look for the variance between areas.
        k: Huber's constant, for the robust methods.
        mult_constant: How many standard errors reblupbc may stray from the direct estimate.
        transformation: no, log, arcsin or logit.
        backtransformation: bc_crude or bc_sm for log; naive or bc for arcsin and logit.
        eff_smpsize: The column of effective sample sizes, for arcsin and for smoothing. With
            `direct`, the default includes the design effect.
        correlation: no or spatial.
        cor_matrix: The proximity matrix, labelled by domain on both axes.
        error_variances: For me: {covariate: its variance's column}, or emdi's array `Ci`.
        tol: The relative change at which iterations stop.
        maxit: The most iterations. A fit that needs more is an error.
        mse: Whether to estimate the MSE.
        mse_type: Its kind. The default is the model's first in the manual's table.
        B: The MSE's replicates; or a pair, whose second is for the bootstrap criteria.
        seed: Keys every random stream.
        direct: A result of `direct`, to join to `combined_data`. The response is its indicator.
        smooth_variances: Replace the direct variances by a fitted function of the sample size. If
            some are 0, they are smoothed without being asked.
        spatial_unsampled: Let unsampled areas in `cor_matrix` borrow from their neighbours. False
            cuts the matrix to the sampled areas, as emdi has it.
        limits: normal; or bootstrap, for intervals from the quantiles of B replicates, and at least
            200. With method="amrl" they hold their coverage when the areas are few.
    """
    return FhJob(locals())
