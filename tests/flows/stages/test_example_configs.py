"""Each config of configs/, on a real cluster, gives the numbers of its call in memory."""

import runpy
import tomllib

import pytest

import sae_core as sae
import sae_flows
from tests.examples import (
    LINE,
    ROOT,
    assert_same,
    model_rows,
)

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
        means = sae.area_means(
            census, "district", ["urban", "assets"], ["education"], groups=["region"]
        )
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
    if kind == "ebp_glmm":
        both["smp_data"] = survey.assign(
            low_income=survey.income < LINE,
            standing=survey.income.gt(15000).map({True: "ample", False: "modest"}),
            spare_rooms=survey.rooms - 1,
        )
        if "benchmark" in config:
            keys |= {"benchmark": config["benchmark"]["indicators"], "benchmark_level": "region"}
    if "replicate_weights" in config.get("survey", {}):
        design = {k: v for k, v in config["survey"].items() if k not in ("path", "domain")}
        table = sae.read_table(ROOT / "configs" / config["survey"]["path"])
        return sae.direct(smp_data=table, smp_domains=domain, var=True, **design, **keys)
    if kind == "composite":
        return sae.composite(
            direct,
            sae.synthetic(**both, **DESIGN, **{k: v for k, v in keys.items() if k != "rule"}),
            keys["rule"],
        )
    supplied = {
        **dict.fromkeys(("ebp", "ell", "m_quantile"), both),
        **dict.fromkeys(("synthetic", "broad_area_ratio", "reallocate_weights"), both | DESIGN),
        **dict.fromkeys(("flexible_ebp", "ebp_glmm"), both | DESIGN),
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
    if kind == "fh" and "level" in config.get("benchmark", ()):
        return sae.benchmark(result, "survey", type="ratio", level="region")
    if kind == "fh" and "benchmark" in config:
        households = keys["combined_data"].households
        return sae.benchmark(result, 12500, households / households.sum(), "ratio")
    return result


@pytest.mark.slow
@pytest.mark.parametrize("name", CONFIGS)
def test_each_example_equals_its_call_in_memory(name, survey, census, client, tmp_path):
    file = ROOT / "configs" / f"{name}.toml"
    config = tomllib.loads(file.read_text())
    release = sae_flows.run(file, output=tmp_path, client=client)
    theirs = in_memory(config, survey, census).tidy()
    assert_same(model_rows(release), theirs[theirs.estimator == config["model"]["kind"]])
    if "survey" in config and config["model"]["kind"] != "horvitz_thompson":
        assert release.estimates.query("estimator == 'direct'").mse.gt(0).any()
