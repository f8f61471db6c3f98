"""The smallest whole estimator, as CONTRIBUTING.md's recipe builds it.

It fits least squares to the survey, and predicts each domain's mean from the census's covariates.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.data.totals import cell_totals
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE
from sae_core.options import is_number
from sae_core.registry import Estimator
from sae_core.results import Facts, Level, Result
from sae_core.stages import Stage, Stages, keeps_warnings
from sae_core.trials.setups import UnitLevelSetup
from sae_core.unit_level.ingestion import Ingested, ingest
from sae_core.unit_level.options import CensusSpec, DataOptions


@dataclass(frozen=True, kw_only=True)
class ToySpec(CensusSpec):
    factor: float


@dataclass(frozen=True)
class DomainMeans:
    data: Ingested
    covariates: np.ndarray


@dataclass(frozen=True)
class Predictions:
    data: Ingested
    beta: np.ndarray
    means: np.ndarray
    variances: np.ndarray


@keeps_warnings
def toy(fixed, pop_data, pop_domains, smp_data, smp_domains, *, factor=1.0):
    spec = specify(
        fixed=fixed,
        pop_data=pop_data,
        pop_domains=pop_domains,
        smp_data=smp_data,
        smp_domains=smp_domains,
        factor=factor,
    )
    data = ingest(spec)
    means = aggregate(spec, data)
    predictions = fit(spec, means)
    return result_of(spec, predictions)


def specify(*, fixed, pop_data, pop_domains, smp_data, smp_domains, factor):
    if not is_number(factor):
        raise OptionError(f"factor must be a number, not {factor!r}.")
    return ToySpec(
        pop_data=pop_data,
        smp_data=smp_data,
        data=DataOptions.of(
            fixed=fixed, pop_domains=pop_domains, smp_domains=smp_domains, na_rm=False
        ),
        threshold=NO_LINE,
        measures=Measures(select(["Mean"]), NO_LINE.suffixes),
        factor=factor,
    )


def aggregate(spec, data):
    cells = cell_totals(data.census, design=data.design)
    return DomainMeans(data, covariates=cells.sums / cells.weight[:, None])


def fit(spec, means):
    x, y = means.data.sample.x, means.data.sample.y
    beta, (squares,), _, _ = np.linalg.lstsq(x, y)
    covariance = squares / (len(y) - len(beta)) * np.linalg.inv(x.T @ x)
    return Predictions(
        data=means.data,
        beta=beta,
        means=spec.factor * means.covariates @ beta,
        variances=spec.factor**2 * ((means.covariates @ covariance) * means.covariates).sum(axis=1),
    )


def result_of(spec, predictions):
    data = predictions.data
    domains = data.census.domains
    level = Level(
        name=domains.column,
        estimates=pd.DataFrame({"Mean": predictions.means}, domains.values),
        mse=pd.DataFrame({"Mean": predictions.variances}, domains.values),
    )
    coefficients = dict(zip(data.sample.design.columns, predictions.beta.tolist(), strict=True))
    return Result("toy", (level,), fit=Facts({"coefficients": coefficients}), labels=domains)


ENTRY = Estimator(
    function=toy,
    inputs="survey_and_census",
    description="A toy: least squares, applied to each area's means of the covariates.",
    stages=Stages(
        specify=specify,
        ingest=ingest,
        later=(Stage("aggregate", aggregate), Stage("fit", fit)),
        result_of=result_of,
    ),
    regions=("national", "regional"),
    setup=UnitLevelSetup(toy),
)
