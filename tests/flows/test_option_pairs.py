"""Every pair of `ebp`'s option values, in memory and on a cluster.

Pairs that combine are packed into as few calls as a greedy cover finds.
"""

import inspect
from itertools import combinations, product

import numpy as np
import pytest

import sae_core as sae
import sae_flows
from sae_core.unit_level.nested_error.combinations import RULES
from sae_core.unit_level.nested_error.ebp import specify
from tests.examples import assert_same

OPTIONS = {
    "transformation": [
        {"transformation": x}
        for x in ("no", "log", "box.cox", "dual", "log.shift", "ordernorm", "arcsin")
    ],
    "weights": [
        {},
        *({"weights": "weight", "weights_type": x} for x in ("Guadarrama", "nlme", "nlme_lambda")),
    ],
    "rescale": [{}, {"rescale_weights": True}],
    "pop_weights": [{}, {"pop_weights": "hh_size"}],
    "levels": [
        {},
        {"aggregate_to": ["district", "region"]},
        {"aggregate_to": "village"},
        {"aggregate_to": [["region", "urban"]]},
    ],
    "threshold": [
        {},
        {"threshold": 0.12},
        {"threshold": [0.1, 0.2]},
        {"threshold": "line"},
        {"threshold": lambda y: y.mean() / 2},
    ],
    "custom": [
        {},
        {"custom_indicator": {"rich": lambda y, weights: np.average(y > 0.3, weights=weights)}},
    ],
    "bootstrap": [{}, {"mse": True, "B": 2}, {"mse": True, "B": 2, "boot_type": "wild"}],
    "benchmark": [
        {},
        {"benchmark": {"Mean": 0.2}, "benchmark_type": "raking"},
        {
            "benchmark": ["Mean", "Head_Count"],
            "benchmark_level": "region",
            "benchmark_weights": "weight",
        },
        {
            "benchmark": ["Head_Count"],
            "benchmark_type": "ratio_complement",
            "benchmark_weights": "weight",
        },
    ],
    "predictor": [{}, {"predictor": "monte_carlo"}, {"predictor": "integration"}],
    "model": [
        {},
        {"nlme_method": "ML"},
        {"pop_subdomains": "village", "smp_subdomains": "village"},
        {"method": "henderson3"},
        {"method": "henderson3", "alpha": "~ urban"},
    ],
    "link": [{}, {"link": "id"}],
    "lambda": [{}, {"lambda_method": "skewness"}, {"interval": (0.1, 0.9)}],
    "rows": [{}, {"na_rm": True}, {"unmatched_domains": "fit"}, {"unmatched_domains": "drop"}],
}
BASE = {
    "fixed": "income ~ hh_size + education + assets",
    "pop_domains": "district",
    "smp_domains": "district",
    "L": 8,
}
DEFAULTS = {name: x.default for name, x in inspect.signature(sae.ebp).parameters.items()}


def arguments_of(choices):
    return BASE | {key: value for name, k in choices for key, value in OPTIONS[name][k].items()}


def allowed(choices):
    try:
        specify(**DEFAULTS | arguments_of(choices))
    except sae.OptionError:
        return False
    return True


def cover():
    """The calls that cover all pairs, and the pairs that no further option makes acceptable."""
    values = [(name, k) for name, own in OPTIONS.items() for k in range(len(own))]
    left = [x for x in combinations(values, 2) if x[0][0] != x[1][0]]
    calls = []
    refused = []
    while left:
        free = [x for x in values if x[0] not in dict(left[0])]
        tries = (
            [*left[0], *more]
            for count in (0, 1, 2)
            for more in combinations(free, count)
            if len(dict(more)) == count
        )
        chosen = (
            next(filter(allowed, tries), None)
            if allowed(left[0]) or "without" in reason(left[0])
            else None
        )
        if chosen is None:
            refused.append(left.pop(0))
            continue
        open_pairs = set(map(frozenset, left))
        for name in (x for x in OPTIONS if x not in dict(chosen)):
            fitting = [
                x for x in product([name], range(len(OPTIONS[name]))) if allowed([*chosen, x])
            ]
            chosen.append(
                max(fitting, key=lambda x: sum(frozenset((x, y)) in open_pairs for y in chosen))
            )
        calls.append(chosen)
        left = [pair for pair in left if not set(pair) <= set(chosen)]
    return calls, refused


def reason(choices):
    with pytest.raises(sae.OptionError) as refusal:
        specify(**DEFAULTS | arguments_of(choices))
    return str(refusal.value)


@pytest.mark.slow
def test_each_pair_gives_equal_finite_results_or_the_tables_refusal(
    survey, census, client, tmp_path
):
    shared = list(census.columns)
    census = census.assign(id=range(len(census)), line=0.11 + 0.03 * census.urban)
    survey = survey.merge(census, on=shared).assign(income=lambda t: t.income / 50_000)
    census = census[
        census.groupby("village").id.transform("size").ge(10) | census.village.isin(survey.village)
    ]
    census.to_parquet(tmp_path / "census.parquet")
    calls, refused = cover()

    def on_cluster(arguments):
        return sae_flows.ebp(
            pop_data=tmp_path / "census.parquet",
            smp_data=survey,
            **arguments,
            client=client,
            block_rows=4000,
        )

    for arguments in map(arguments_of, calls):
        result = sae.ebp(pop_data=census, smp_data=survey, **arguments)
        table = result.tidy().query("n_population >= 20")
        assert np.isfinite(table[["estimate", "mse"] if "mse" in arguments else ["estimate"]]).all(
            axis=None
        ), arguments
        assert_same(on_cluster(arguments), result)
    for pair in refused:
        assert any(rule.reason in reason(pair) for rule in RULES)
    with pytest.raises(sae.OptionError, match="do not combine"):
        on_cluster(arguments_of(refused[0]))
