"""The cost of `ebp` on the standard workload: python -m tests.speed.unit_level [PART...]"""

import sys
import warnings
from functools import partial

import numpy as np

import sae_core as sae
from tests.speed.yardstick import cpu_seconds, relative, show, yardstick

HOUSEHOLDS = 1_000_000


def call_on(survey, census, country):
    call = partial(sae.ebp, country.formula, census, "district", survey, "district")
    return partial(call, threshold=country.threshold)


def standard_call(households=HOUSEHOLDS):
    country = sae.synthetic_country(households)
    return call_on(*country.tables(), country)


def villages_call():
    """10,000 domains of 100 households, and a survey of 20 households in 500 of them."""
    country = sae.synthetic_country(sizes=[100] * 10_000)
    survey, census = country.tables()
    surveyed = survey.district.unique()[::16]
    return call_on(survey[survey.district.isin(surveyed)], census, country)


def cost(call, per, repeats=3, **options):
    """Yardsticks per household and `per`, whole call."""
    before = yardstick()
    seconds = cpu_seconds(lambda: call(**options), repeats)
    return seconds / min(before, yardstick()) / HOUSEHOLDS / per


def draws(call):
    figure = cost(call, 50, 5, predictor="monte_carlo")
    show("Monte Carlo, L = 50, per household and draw", figure, "yardsticks", 0.8)
    show("default call without MSE, per household", cost(call, 1), "yardsticks")


def bootstrap(call):
    figure = cost(call, 200, mse=True, B=200)
    show("default call, B = 200, per household and replicate", figure, "yardsticks", 1.5)


def villages(_):
    call = villages_call()
    for replicates in (200, 50):
        figure = cost(call, replicates, 1, mse=True, B=replicates)
        show(f"the same in villages, B = {replicates}", figure, "yardsticks", 12)


def wild(call):
    figure = cost(call, 10, 5, mse=True, B=10, boot_type="wild")
    show("wild bootstrap, B = 10, per household and replicate", figure, "yardsticks", 5)


def m_quantile(call):
    own = partial(sae.m_quantile, *call.args, **call.keywords)
    figure = cost(own, 3, mse=True, B=3)
    show("m_quantile, B = 3, per household and replicate", figure, "yardsticks", 30)


def custom(call):
    """What a custom indicator adds, beside what its function takes and what all draws cost."""
    incomes = np.random.default_rng(1).lognormal(size=HOUSEHOLDS)
    by_domain = np.split(incomes, np.cumsum(call.args[1].district.value_counts())[:-1])
    alone = cost(lambda: [np.median(y) for y in by_domain], 1)
    added = cost(call, 50, custom_indicator={"own": np.median}) - cost(call, 50)
    show("a custom median adds, per household and draw", added, "yardsticks")
    show("  less the function's own cost", added - alone, "yardsticks", 0.8)


def flexible(call):
    own = partial(sae.flexible_ebp, *call.args, **call.keywords)
    show("flexible_ebp with MSE, per household", cost(own, 1, 2, mse=True), "yardsticks", 1000)
    design = {"weights": "weight", "psu": "village"}
    figure = cost(own, 1, 1, mse=True, **design)
    show("the same with weights and PSUs", figure, "yardsticks")


def glmm(call):
    formula, census, _, survey, _ = call.args
    line = call.keywords["threshold"]
    survey = survey.assign(poor=survey.income < line, lines=survey.income // line)
    terms = formula.partition("~")[2]
    runs = {
        "binomial": ("poor", {}, 3),
        "Poisson": ("lines", {"family": "poisson"}, 3),
        "binomial with weights and PSUs": ("poor", {"weights": "weight", "psu": "village"}, None),
    }
    for name, (y, more, target) in runs.items():
        own = partial(sae.ebp_glmm, f"{y} ~{terms}", census, "district", survey, "district", **more)
        figure = cost(own, 200, 2, mse=True, B=200)
        show(f"ebp_glmm, {name}, B = 200, per replicate", figure, "yardsticks", target)


def options(call):
    levels = {"pop_weights": "hh_size", "aggregate_to": ["district", "region", "(all)"]}
    runs = {
        "default": {},
        "B = 50": {"mse": True},
        "Monte Carlo": {"predictor": "monte_carlo"},
    }
    for run, more in runs.items():
        ratio = relative(partial(call, **more, **levels), partial(call, **more))
        show(f"{run}: pop_weights and three levels", ratio, "x plain", 2)
        for name in ("no", "log", "dual", "log.shift", "ordernorm", "arcsin"):
            ratio = relative(partial(transformed, call, name, **more), partial(call, **more))
            show(f"{run}: {name}", ratio, "x Box-Cox", 2)


def transformed(call, name, **more):
    if name != "arcsin":
        return call(transformation=name, **more)
    formula, census, _, survey, _ = call.args
    top = 2 * survey.income.max()
    shares = survey.assign(income=survey.income / top)
    line = call.keywords["threshold"] / top
    return sae.ebp(formula, census, "district", shares, "district", 50, line, name, **more)


def world_bank(call):
    common = {"mse": True, "B": 100, "indicators": ["Mean", "Head_Count", "Poverty_Gap"]}
    models = {
        "two-fold": {"pop_subdomains": "village", "smp_subdomains": "village"},
        "alpha": {"method": "henderson3", "weights": "weight", "alpha": "~ urban + assets:yhat"},
    }
    for name, model in models.items():
        figure = cost(call, 100, 1, **common, **model)
        show(f"{name} model, B = 100, per household and replicate", figure, "yardsticks", 10)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    show("one yardstick", yardstick() * 1e9, "ns")
    workload = standard_call()
    for part in (
        draws,
        bootstrap,
        villages,
        wild,
        m_quantile,
        custom,
        flexible,
        glmm,
        options,
        world_bank,
    ):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(workload)
