"""The stages of the empirical best predictor, from the fit to the result."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import BoolArray
from sae_core.data.census import DOMAIN
from sae_core.errors import DataError, counted, listing, warn
from sae_core.indicators.catalogue import facts_for_outcome
from sae_core.options import warn_unused, whole_number
from sae_core.parallel import one_thread
from sae_core.results import Result, blank_without_line, within_range
from sae_core.simulation.layout import MERGED, Mixing
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.prediction import Prediction, predict
from sae_core.simulation.scenario import STEPS, Scenario
from sae_core.unit_level.census_job import CensusJob
from sae_core.unit_level.checks.model_checks import check_model
from sae_core.unit_level.nested_error.bootstrap import Refitting, bootstrap_mse
from sae_core.unit_level.nested_error.fitting import Fitted, Fitter
from sae_core.unit_level.nested_error.unit_fit import UnitFit
from sae_core.unit_level.targets import Benchmarker

# Integration of a ranked indicator is off by O(1/N); L draws are off by O(1/sqrt(N L)).
# tests/speed/accuracy.py measures where the two cross.
HOUSEHOLDS_PER_DRAW = 4
FEWEST_INTEGRATED = 50
# Several effects in one group are integrated to first order, which many draws would beat.
MOST_DRAWS_FOR_MIXED = 200
POLE_DISTANCE = 6.5
UNUSUAL_DEVIATIONS = 10


class EbpJob(CensusJob):
    """A call of `ebp`."""

    def __init__(self, arguments: Mapping[str, Any], given: Collection[str]) -> None:
        """`given` names the arguments that differ from their defaults."""
        super().__init__(arguments)
        options, self.given = self.options, given
        if not options.replicates:
            warn_unused(given, ["B", "boot_type"], "mse is off")
        if options.benchmark is None:
            warn_unused(given, ["benchmark_type"], "there is no benchmark")
        if options.predictor == "integration":
            warn_unused(given, ["L"], "predictor='integration' makes no draws")
        if options.fit.weighted_search and not options.fit.transformation.has_parameter:
            warn("weights_type='nlme_lambda' is the same as 'nlme' here: there is no λ to choose.")
        self.cpus = whole_number("cpus", arguments["cpus"], least=1)
        self.benchmarker: Benchmarker | None = None
        self.mse: Any = None
        self.benchmarked: Any = None

    def needs(self, stage: str) -> bool:
        optional = {"bootstrap": self.options.replicates, "benchmark": self.options.benchmark}
        return bool(optional.get(stage, True))

    def aggregate(self) -> None:
        super().aggregate()
        self.warn_of_levels()
        if self.options.benchmark:
            self.benchmarker = Benchmarker(self, self.options.benchmark)

    def fit(self) -> None:
        """Fit the survey, and plan the census work."""
        options, sample = self.options, self.sample
        with one_thread():
            self.fitter = Fitter(sample, options.fit)
            self.found = self.fitter.fit(sample.y, options.fit.interval)
        warn_of_fit(self.found)
        if sample.is_unit_context:
            warn(
                "Every covariate is constant within areas: a unit-context model. It cannot show "
                "the spread of incomes inside an area, so poverty rates are biased, and the MSE "
                "does not see that bias. Prefer household covariates, or a Fay-Herriot model."
            )
        scenario = self.found.scenario(self.poverty_lines())
        self.scenario = replace(scenario, observed=sample.y if options.data.link else None)
        means = (sample.x @ scenario.beta - scenario.centre) / scenario.step
        self.surveyed_means = float(means.min()), float(means.max())
        self.plan = replace(
            self.plan_for(*self._integrated()), draws_entropies=self._draws_entropies
        )
        if len(options.measures.entropies) and options.predictor == "integration":
            warn(
                "Integrated entropy and Atkinson indices are those of an endless population, and "
                "too high for a small area with unequal incomes. predictor='auto' draws them."
            )
        self.mixing = None
        if self.plan.mixed.size:
            areas = self.geography.area_of_domain[self.cells.codes[DOMAIN]]
            places = areas, self.geography.subareas(self.cells.codes)[1], self.subdomain
            self.mixing = Mixing.of(self.groups, self.plan.mixed, self.cells, *places)
            self.scenario = replace(self.scenario, mixing=self.mixing.under(self.scenario))

    @property
    def _draws_entropies(self) -> bool:
        """A density's index counts incomes too rare for a finite area ever to hold."""
        return self.options.predictor == "auto" and len(self.options.measures.entropies) > 0

    def _integrated(self) -> tuple[bool, BoolArray]:
        """Whether additive indicators are integrated, and in which groups the ranked ones are."""
        options = self.options
        groups = self.groups
        scenario = self.scenario
        ranked = np.full(groups.rows.size, options.measures.any_ranked)
        if options.predictor == "integration":
            return True, ranked
        if options.predictor == "monte_carlo" or _near_pole(scenario, self.surveyed_means[1]):
            return False, ranked & False
        ranked &= groups.effective_rows >= max(
            HOUSEHOLDS_PER_DRAW * options.draws, FEWEST_INTEGRATED
        )
        ranked &= (groups.one_effect | (options.draws <= MOST_DRAWS_FOR_MIXED)) & (
            not options.data.link
        )
        if self._draws_entropies:
            ranked &= groups.place != MERGED
        return (
            not options.threshold.column or scenario.transformation.log_offset is not None,
            ranked,
        )

    def simulate(self) -> None:
        """Predict every group's indicators."""
        scenario, (low, high) = self.scenario, self.surveyed_means
        limits = (np.array(scenario.transformation.limits) - scenario.centre) / scenario.step
        zero = (
            scenario.position_of(np.zeros(1))[0] if len(self.plan.measures.entropies) else -np.inf
        )
        usual = low - UNUSUAL_DEVIATIONS * STEPS, high + UNUSUAL_DEVIATIONS * STEPS
        keys = draw_keys(self.options.draws, self.options.seed, "predict")
        found = predict(self.tasks, self.plan, scenario, keys, np.array([zero, *limits]), usual)
        self.values = found.values
        self._warn_of_census(found)
        if self.options.data.link:
            self._check_links(found)
        self.checked = check_model(
            self,
            self.values,
            scenario.lines,
            scenario.transformation,
            scenario.beta,
            census_extent=found.extent,
        )

    def _warn_of_census(self, found: Prediction) -> None:
        rows = int(self.census.sizes.sum())
        name = self.scenario.transformation.name
        counts = found.chances * self.options.draws
        if np.isinf(found.values).any() or (np.abs(found.values) > 1e25).any():
            raise DataError(
                "The model gives some census households absurd incomes. Look for a covariate in "
                "another unit or a code such as 999; `sae check` compares the two files."
            )
        if found.far_out:
            warn(
                f"{self.census.source}: the model puts {counted(found.far_out, 'household')} far "
                "outside the survey's range of predictions. Look for a covariate in another unit, "
                "or a code such as 999."
            )
        fates = (
            "are 0 or below, and are left out of the entropy and Atkinson indices",
            f"fall below the range of {name}, and take its lowest value",
            f"fall above the range of {name}, and take "
            + (
                "the survey's largest income" if self.scenario.transformation.has_parameter else "1"
            ),
        )
        for count, chance, fate in zip(counts, found.chances, fates, strict=True):
            if count >= 1:
                warn(f"{100 * chance / rows:.2g}% of the model's incomes {fate}.")

    def _check_links(self, found: Prediction) -> None:
        uses = np.bincount(found.linked, minlength=self.sample.y.size)
        link = self.options.data.link
        if twice := int((uses > 1).sum()):
            raise DataError(
                f"{self.census.source}: {link!r} repeats {counted(twice, 'identifier')} of the "
                "survey. Give each household its own."
            )
        if not uses.any():
            raise DataError(f"link: no value of {link!r} is in both files. Check the identifiers.")
        if absent := int((uses == 0).sum()):
            warn(
                f"The census lacks {counted(absent, 'linked household')}; they serve the fit alone."
            )

    def bootstrap(self) -> None:
        """The MSE of every estimate, benchmarked ones too."""
        options = self.options
        targets = self.benchmarker.targets.for_fit(self.surveyed) if self.benchmarker else None
        fit = self.sample, self.fitter, self.found, self.scenario.lines
        refitting = Refitting.of(
            *fit,
            (self.area_keys, self.subarea_keys),
            options,
            self.mixing,
            targets,
            self.surveyed.in_fit(self.surveyed.weights),
        )
        self.mse, counts = bootstrap_mse(
            self.census, self.tasks, self.plan, refitting, options.replicates, self.benchmarker
        )
        fewer = (counts[:, : self.values.shape[1]] < counts.max()) & np.isfinite(self.values)
        if fewer.any():
            names = listing(np.array(self.plan.measures.names)[fewer.any(axis=0)])
            warn(
                f"{names} had no value in some bootstrap replicates, in "
                f"{counted(int(fewer.any(axis=1).sum()), 'area')}; the MSE there is of the others."
            )

    def benchmark(self) -> None:
        """Adjust the estimates to their targets."""
        assert self.benchmarker is not None
        self.targets = self.benchmarker.targets.under(self.surveyed.y, self.scenario.lines)
        self.benchmarked = self.benchmarker(self.values[:, self.benchmarker.kept], self.targets)
        self.benchmarker.warn_of(self.benchmarked)

    def result(self) -> Result:
        options, plan, values = self.options, self.plan, self.values
        names, details = plan.measures.names, self.details()
        if self.benchmarker:
            names = names + self.benchmarker.names
            values = np.hstack([values, self.benchmarked])
            groups = self.benchmarker.labels.values
            details["benchmark_targets"] = pd.DataFrame(
                self.targets.T, groups, self.benchmarker.names
            )
        mse = None if self.mse is None else np.where(np.isnan(values), np.nan, self.mse)
        integrated = [
            np.full(len(values), plan.integrates_additive)
            if x.additive
            else plan.integrated
            & bool(x.indicator and not (x.indicator.entropy and plan.draws_entropies))
            for x in plan.measures.columns
        ]
        used = np.where(np.transpose(integrated), "integration", "monte_carlo")
        levels = self.levels(names, values, mse)
        details["predictor"] = {
            level.name: pd.DataFrame(
                used[self.groups.level(k)], level.estimates.index, plan.measures.names
            )
            for k, level in enumerate(levels)
        }
        method = (
            "henderson3" if options.fit.henderson else "reml" if options.fit.restricted else "ml"
        )
        sampled = int((self.geography.area_of_domain >= 0).sum())
        fit = UnitFit(self.sample, self.fitter, self.found, method, self.census.sizes, sampled)
        notes = self._notes(float(np.mean(integrated)))
        result = Result(
            "ebp",
            levels,
            fit,
            options.threshold.shown(self.scenario.lines),
            details,
            notes,
            column_facts=facts_for_outcome(names, self.sample.y),
        )
        return blank_without_line(within_range(self.checked.added_to(result)))

    def _notes(self, integrated: float) -> tuple[str, ...]:
        options = self.options
        drawn = (
            f"the mean of {counted(self.options.draws, 'simulated census', 'simulated censuses')}"
        )
        notes = [
            f"The estimates are {drawn}."
            if integrated == 0
            else "The estimates are integrated, without draws."
            if integrated == 1
            else f"{integrated:.1%} of the estimates are integrated; the others are {drawn}."
        ]
        if integrated == 1 and "L" in self.given:
            notes.append("L is not used, since no estimate needed draws.")
        if options.replicates:
            kind = "wild" if options.wild else "parametric"
            notes.append(f"The MSE is from a {kind} bootstrap of {options.replicates} replicates.")
        if options.threshold.is_default:
            notes.append("The poverty line is the default: 60% of the survey's unweighted median.")
        if self.found.model.diagnosed is not None:
            notes.append("Tests and diagnostics are those of the unweighted fit.")
        return tuple(notes)


def _near_pole(scenario: Scenario, highest: float) -> bool:
    """Whether Box-Cox's infinite income has a real chance: an integral would then not converge."""
    transformation = scenario.transformation
    room = transformation.limits[1] - scenario.centre - highest * scenario.step
    spread = np.sqrt(scenario.sigma2_e + scenario.areas.variance[-1])
    return bool(np.isfinite(transformation.ceiling) and room < POLE_DISTANCE * spread)


def warn_of_fit(found: Fitted) -> None:
    """Say where a fit lies on an edge."""
    transformation, model = found.transformation, found.model
    parameter, name = transformation.parameter, transformation.name
    if found.interval and parameter in found.interval and (name, parameter) != ("dual", 0):
        warn(
            f"λ = {parameter:.6g} lies at an end of its interval, so {name} may not suit these "
            "incomes. Widen the interval, or try another transformation."
        )
    if np.isfinite(transformation.ceiling):
        warn(
            f"λ = {parameter:.3g} is negative, so very high incomes have no bound: Mean, Gini and "
            "Quintile_Share may be unstable. Compare with dual or log.shift."
        )
    for variance, areas in ((model.sigma2_u, "domains"), (model.sigma2_v, "subdomains")):
        if variance == 0:
            warn(
                f"The variance between {areas} is estimated as 0. Their estimates rest on the "
                "covariates alone, and the MSE may be too low."
            )
