"""Runs of configs on a real cluster: the same numbers as in memory, and a cache that never lies."""

import json
import os
import runpy
import shutil
import tomllib

import dask.dataframe
import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_core.data import census as census_module
from sae_flows.storage.locks import BusyError, exclusive
from sae_flows.storage.publishing import publish
from tests.examples import LINE, ROOT, assert_same, ebp, model_rows, write_config
from tests.reference.cases import locate, read_case, read_data

pytestmark = pytest.mark.slow

CONFIGS = sorted(x.stem for x in (ROOT / "configs").glob("*.toml") if x.stem != "regions")
DESIGN = {"weights": "weight", "strata": "region", "psu": "village"}


def in_memory(config, survey, census):
    """The call that an example config stands for."""
    keys = dict(config["model"])
    domain = config.get("survey", {}).get("domain")
    kind = keys.pop("kind")
    both = {"smp_data": survey, "smp_domains": domain, "pop_data": census, "pop_domains": domain}
    sizes = census.district.value_counts()
    direct = sae.direct(
        "income",
        survey,
        "district",
        threshold=LINE,
        var=True,
        var_type="taylor",
        add_totals=True,
        **DESIGN,
    )
    if "custom_indicator" in keys:
        own = runpy.run_path(str(ROOT / "configs" / "functions.py"))
        keys |= {"threshold": own["half_the_mean"], "custom_indicator": {"Palma": own["palma"]}}
    for name in {"combined_data", "cor_matrix"} & set(keys):
        table = sae.read_table(ROOT / "configs" / keys[name])
        keys[name] = sae.proximity(table) if name == "cor_matrix" else table
    if "y" in keys and "fixed" in keys:
        del keys["y"], keys["threshold"]
        means = sae.area_means(census, "district", ["urban", "assets"], ["education"])
        keys["fixed"] = keys["fixed"].replace(
            "education", "educationprimary + educationsecondary + educationtertiary"
        )
        keys |= (
            {"combined_data": means, "direct": direct}
            if kind == "fh"
            else {"combined_data": sae.combine_data(means, "district", direct)}
        )
        keys["domains"] = "district"
    if kind == "ebp" and "benchmark" in config:
        keys |= {
            "benchmark": config["benchmark"]["indicators"],
            "benchmark_level": "region",
            "benchmark_weights": "weight",
        }
    if kind == "composite":
        return sae.composite(
            direct,
            sae.synthetic(**both, **DESIGN, **{k: v for k, v in keys.items() if k != "rule"}),
            keys["rule"],
        )
    supplied = {
        **dict.fromkeys(("ebp", "ell", "m_quantile"), both),
        **dict.fromkeys(("synthetic", "broad_area_ratio", "reallocate_weights"), both | DESIGN),
        "eblup_bhf": {"data": survey, "dom": domain, "pop_data": census},
        "direct": {"smp_data": survey, "smp_domains": domain, "var": True, "var_type": "taylor"}
        | DESIGN,
        "horvitz_thompson": {
            "data": survey,
            "dom": domain,
            "sweight": "weight",
            "domsize": sizes,
            "strata": "region",
            "psu": "village",
        },
        "broad_area_ratio_from_rate": {"population": sizes},
    }
    result = getattr(sae, kind)(**keys, **supplied.get(kind, {}))
    if kind == "fh" and "benchmark" in config:
        households = keys["combined_data"].households
        return sae.benchmark(result, 12500, households / households.sum(), "ratio")
    return result


@pytest.mark.parametrize("name", CONFIGS)
def test_each_example_equals_its_call_in_memory(name, survey, census, client, tmp_path):
    file = ROOT / "configs" / f"{name}.toml"
    config = tomllib.loads(file.read_text())
    release = sae_flows.run(file, output=tmp_path, client=client)
    theirs = in_memory(config, survey, census).tidy()
    assert_same(model_rows(release), theirs[theirs.estimator == config["model"]["kind"]])
    if "survey" in config and config["model"]["kind"] != "horvitz_thompson":
        assert release.estimates.query("estimator == 'direct'").mse.gt(0).any()


@pytest.mark.parametrize("block_rows", [300, 3000])
def test_shuffled_files_and_any_block_size_give_the_numbers_in_memory(
    client, tmp_path, block_rows, monkeypatch
):
    country = sae.synthetic_country(12_000, domain_size=500)
    monkeypatch.setattr("sae_core.datasets.country.PIECE_ROWS", 3000)
    country.write(tmp_path, census_format="csv", shuffled=True)
    model = {
        "fixed": country.formula,
        "mse": True,
        "B": 6,
        "aggregate_to": ["district", "region", "(all)"],
    }
    files = {
        "survey": {"path": "survey.csv"},
        "census": {"path": "census"},
        "cluster": {"block_rows": block_rows},
    }
    release = sae_flows.run(write_config(tmp_path, model=model, **files), client=client)
    assert_same(
        model_rows(release),
        ebp(sae.read_table(tmp_path / "survey.csv"), sae.read_table(tmp_path / "census"), **model),
    )


def test_a_split_domain_keeps_its_rows_numbers(survey, census, client, tmp_path, monkeypatch):
    for module in (census_module.__name__, "sae_core.simulation.layout"):
        monkeypatch.setattr(f"{module}.LARGEST_WHOLE_DOMAIN", 200)
    frame = dask.dataframe.from_pandas(
        census := census.sample(frac=1, random_state=0).reset_index(drop=True), npartitions=12
    )
    options = {"threshold": LINE, "predictor": "monte_carlo", "L": 3}
    result = sae_flows.ebp(
        "income ~ assets",
        frame,
        "district",
        survey,
        "district",
        **options,
        block_rows=250,
        client=client,
    )
    assert_same(result, ebp(survey, census, "income ~ assets", **options))


def test_cache_is_reused_only_while_it_is_whole_and_the_inputs_are_unchanged(
    census, client, tmp_path
):
    census.to_csv(file := tmp_path / "census.csv", index=False)
    config = write_config(
        tmp_path, census={"path": file}, model={"mse": True, "B": 4}, report={"keep_releases": 2}
    )

    def run(**options):
        release = sae_flows.run(config, client=client, **options)
        return release, sum(x["computed"] for x in release.manifest["tasks"].values())

    (first, tasks), work = run(), tmp_path / "out" / ".work"
    assert work.stat().st_mode & 0o077 == 0
    assert (run()[1], run(fresh=True)[1]) == (0, tasks)
    for damaged in (
        next(work.glob("checkpoints/*/simulate/*")),
        next(work.glob("store/*/block-*")),
    ):
        damaged.write_bytes(damaged.read_bytes()[:-20] + bytes(20))
    again, computed = run()
    assert (computed, again.manifest["changes"]) == (1, [])
    assert_same(again.estimates, first.estimates)
    stamp = file.stat()
    file.write_text(
        file.read_text().replace("D001-01,5,0,secondary,59", "D001-01,1,1,secondary,59")
    )
    os.utime(file, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert {x["domain"] for x in run()[0].manifest["changes"]} == {"D001"}
    earlier = sorted((tmp_path / "out" / "releases").iterdir())
    assert len(earlier) == 2
    assert_same(sae_flows.open_output(earlier[-1]).estimates, first.estimates)


def test_a_swap_stopped_at_any_step_shows_one_whole_run(tmp_path, monkeypatch):
    def writing(text):
        def write(folder):
            for name in ("estimates.csv", "fit.json", "report.html"):
                (folder / name).write_text(text)
            return {"run": text}

        return write

    publish(str(tmp_path), writing("old"), 1)
    seen, replace = [], os.replace

    def watched(*paths):
        replace(*paths)
        texts = {(tmp_path / x).read_text() for x in ("estimates.csv", "fit.json", "report.html")}
        seen.append(texts | {json.loads((tmp_path / "manifest.json").read_text())["run"]})

    monkeypatch.setattr(os, "replace", watched)
    publish(str(tmp_path), writing("new"), 1)
    assert [len(x) for x in seen] == [1] * len(seen)
    assert (seen[0], seen[-1]) == ({"old"}, {"new"})
    assert not any(x.is_symlink() or x.name.startswith(".") for x in tmp_path.iterdir())


def test_two_runs_never_share_a_folder(client, tmp_path):
    with exclusive(str(tmp_path / "out")), pytest.raises(BusyError):
        sae_flows.run(write_config(tmp_path), client=client)


def test_worker_with_other_code_is_refused_before_any_work(client, tmp_path, monkeypatch):
    monkeypatch.setattr("sae_flows.versions.code_digest", lambda: "other")
    with pytest.raises(sae.OptionError, match=r"has code \w+ \(here other\)"):
        sae_flows.run(write_config(tmp_path), client=client)


def test_one_regions_failure_stops_no_other_and_only_it_is_redone(survey, census, client, tmp_path):
    shutil.copy(ROOT / "configs" / "regions.toml", config := tmp_path / "run.toml")
    config.write_text(config.read_text().replace("../tests/reference/synthetic/data/", ""))
    survey.to_csv(tmp_path / "survey.csv", index=False)
    bad = census.assign(assets=census.assets.astype(object).mask(census.district == "D025", "?"))
    bad.to_csv(tmp_path / "census.csv", index=False)
    with pytest.raises(
        sae.SaeError, match=r"1 of 6 regions(.|\n)*R3: census.csv: 'assets' must hold numbers"
    ):
        sae_flows.run(config, client=client)
    assert not (tmp_path / "out" / "regions" / "estimates.csv").exists()
    census.to_csv(tmp_path / "census.csv", index=False)
    release = sae_flows.run(config, client=client)
    assert [
        k for k, v in release.manifest["regions"].items() if v["tasks"]["bootstrap"]["computed"]
    ] == ["R3"]
    in_r4 = census.district[census.region == "R4"]
    plain, dear = (
        ebp(survey, census, mse=True, B=20, threshold=line).tidy() for line in (LINE, 8000)
    )
    assert_same(
        model_rows(release),
        pd.concat([plain[~plain.domain.isin(in_r4)], dear[dear.domain.isin(in_r4)]]),
    )
    one = sae_flows.run(config, client=client, regions=["R1"])
    assert_same(one.estimates, release.estimates)
    assert "'R2', 'R3', 'R4', 'R5', 'R6' are from earlier runs" in one.manifest["warnings"][-1]


def test_a_model_per_region(survey, census, client, tmp_path):
    survey, census = (x[x.region.isin(["R1", "R2"])] for x in (survey, census))
    files = {name: {"path": f"{name}.csv"} for name in ("survey", "census")}
    survey.to_csv(tmp_path / "survey.csv", index=False)
    census.to_csv(tmp_path / "census.csv", index=False)
    release = sae_flows.run(
        write_config(tmp_path, regions={"column": "region", "model": "regional"}, **files),
        client=client,
    )
    parts = [
        ebp(survey[survey.region == x], census[census.region == x]).tidy() for x in ("R1", "R2")
    ]
    assert_same(model_rows(release), pd.concat(parts))


def austrian(tmp_path, **sections):
    arguments = read_case("austria/unit_level/box_cox.json")["arguments"]
    files = {"survey": "eusilcA_smp.csv", "census": "eusilcA_pop.csv"}
    values = {name: {"path": locate(f"austria/data/{file}")} for name, file in files.items()}
    values["model"] = {
        "fixed": arguments["fixed"],
        "threshold": 10885.33,
        "mse": True,
    } | sections.pop("model", {})
    return write_config(tmp_path, **values | sections)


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
