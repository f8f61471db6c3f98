"""Runs of configs on the Austrian and Spanish data of the R packages."""

import numpy as np
import pandas as pd
import pytest

import sae_flows
from tests.examples import (
    model_rows,
    write_config,
)
from tests.flows.austria import austrian
from tests.reference.cases import locate, read_case, read_data


@pytest.mark.slow
def test_austria_benchmarked_by_state_adds_up(client, tmp_path):
    model = {"weights": "weight", "aggregate_to": ["district", "state"], "B": 5}
    config = austrian(
        tmp_path, model=model, benchmark={"indicators": ["Mean", "Head_Count"], "level": "state"}
    )
    table = model_rows(sae_flows.run(config, client=client))
    survey = read_data("austria/data/eusilcA_smp.csv")
    states = read_data("austria/data/eusilcA_pop.csv")[["district", "state"]]
    for name, values in (
        ("Mean_bench", survey.eqIncome),
        ("Head_Count_bench", survey.eqIncome < 10885.33),
    ):
        targets = (values * survey.weight).groupby(survey.state).sum() / survey.weight.groupby(
            survey.state
        ).sum()
        ours = table[table.indicator == name].set_index(["level", "domain"]).estimate
        assert list(
            states.district.map(ours["district"]).groupby(states.state).mean()
        ) == pytest.approx(list(targets))
        assert list(ours["state"][targets.index]) == pytest.approx(list(targets))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["reml", "spatial_reml", "microdata"])
def test_austria_fay_herriot(client, tmp_path, case):
    if case == "microdata":
        model = {
            "kind": "fh",
            "y": "eqIncome",
            "fixed": "Head_Count ~ cash + age_ben",
            "transformation": "arcsin",
            "backtransformation": "bc",
        }
        table = model_rows(sae_flows.run(austrian(tmp_path, model=model), client=client)).set_index(
            "domain"
        )
        census = read_data("austria/data/eusilcA_pop.csv")
        assert (
            table.estimate.corr((census.eqIncome < 10885.33).groupby(census.district).mean()) > 0.85
        )
        assert (table.mse > 0).sum() == 94
        return
    tables = [str(locate(f"austria/data/eusilcA_{x}Agg.csv")) for x in ("pop", "smp")]
    model = {
        "kind": "fh",
        "fixed": "Mean ~ cash + self_empl",
        "vardir": "Var_Mean",
        "domains": "Domain",
        "threshold": None,
    }
    model |= {"combined_data": tables, "mse": True}
    if case == "spatial_reml":
        model |= {"correlation": "spatial", "cor_matrix": locate("austria/data/eusilcA_prox.csv")}
    table = model_rows(
        sae_flows.run(write_config(tmp_path, survey=None, census=None, model=model), client=client)
    ).set_index("domain")
    theirs = pd.Series(read_case(f"austria/area_level/{case}.json")["mse"]["FH"])
    np.testing.assert_allclose(table.mse[theirs.index], theirs, rtol=1e-4)


@pytest.mark.slow
def test_spanish_provinces_direct_and_composite(client, tmp_path):
    counts = (
        read_data("sae/data/sizeprovedu.csv").drop(columns="prov").melt("provlab", var_name="educ")
    )
    counts.assign(educ=counts.educ.str[-1]).to_csv(tmp_path / "counts.csv", index=False)
    sections = {
        "survey": {"path": locate("sae/data/incomedata.csv"), "domain": "provlab"},
        "census": {"path": "counts.csv", "domain": "provlab"},
        "model": {
            "kind": "composite",
            "fixed": None,
            "y": "income",
            "by": "educ",
            "pop_counts": "value",
        },
    }
    table = sae_flows.run(write_config(tmp_path, **sections), client=client).estimates.query(
        "indicator == 'Mean'"
    )
    assert table.groupby("estimator").mse.count().to_dict() == {"composite": 52, "direct": 52}
