"""From an office's person files to the clean files' estimates, by config alone."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sae_core as sae
import sae_flows
from sae_flows.cli import app
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.studies.data_check import check_config
from tests.examples import DATA, FORMULA, assert_same, model_rows, run_here, warned, write_config

MODEL = {"fixed": f"{FORMULA} + lights", "transformation": "log", "mse": True, "B": 3, "L": 5}
SCHOOLS = ["none", "primary", "secondary", "tertiary"]
SURVEY = {
    "path": "persons.csv",
    "strata": "region",
    "psu": "village",
    "prepare": [
        {"where": "visitor == 0"},
        {"recode": {"school": {str(k): name for k, name in enumerate(SCHOOLS, 1)}}},
    ],
}
CENSUS = {
    "path": "census",
    "prepare": [
        {"where": "present != 'visitor'"},
        {
            "derive": {
                "school": "recode(level, N = 'none', P = 'primary', S = 'secondary', T = 'tertiary')"
            }
        },
    ],
}
SHARED = [
    {"derive": {"district": "paste0('D', pad(province * 10 + canton, 3))"}},
    {
        "collapse": ["district", "hh"],
        "columns": {
            "hh_size": "count()",
            "income": "sum(earned, na.rm = TRUE) / hh_size",
            "head_age": "first(age, where = member == 1)",
            "education": "first(school, where = member == 1)",
        },
    },
    {"join": "homes.csv", "on": "hh", "only": "survey"},
    {"join": "census-homes.parquet", "on": "hh", "only": "census"},
    {"join": "lights.csv", "on": "district"},
]


def clean_tables():
    """With households numbered, and a covariate of districts."""
    tables = [pd.read_csv(DATA / f"{name}.csv") for name in ("survey", "census")]
    return [
        x.assign(hh=np.arange(len(x)) + 1, lights=x.district.str[1:].astype(int) % 7 / 4)
        for x in tables
    ]


def members(households, rng):
    """Each household's persons and some visitors, in no order. Two of them share its earnings."""
    guests = rng.random(len(households)) < 0.1
    rows = households.loc[households.index.repeat(households.hh_size + guests)]
    member = rows.groupby("hh").cumcount() + 1
    code = rows.district.str[1:].astype(int)
    persons = pd.DataFrame(
        {
            "province": code // 10,
            "canton": (code % 10).map("{:02d}".format),
            "hh": rows.hh,
            "member": member,
            "visitor": (member > rows.hh_size).astype(int),
            "age": np.where(member == 1, rows.head_age, rng.integers(80, size=len(rows))),
            "school": np.where(
                member == 1, rows.education.map(SCHOOLS.index), rng.integers(4, size=len(rows))
            )
            + 1,
        }
    )
    if "income" in rows:
        earners = np.minimum(rows.hh_size, 2)
        share = rows.income * rows.hh_size / earners
        persons["earned"] = np.where(persons.visitor, 1e6, share.where(member <= earners))
    return persons.sample(frac=1, random_state=rng)


def write_raw(folder, seed=1, parts=2):
    rng, (survey, census) = np.random.default_rng(seed), clean_tables()
    members(survey, rng).to_csv(folder / "persons.csv", index=False, sep=";", decimal=",")
    homes = ["hh", "region", "village", "urban", "assets"]
    survey[[*homes, "weight"]].sample(frac=1, random_state=rng).to_csv(
        folder / "homes.csv", index=False
    )
    census[homes].sample(frac=1, random_state=rng).to_parquet(folder / "census-homes.parquet")
    persons = members(census, rng)
    persons["present"] = persons.pop("visitor").map({0: "resident", 1: "visitor"})
    persons["level"] = persons.pop("school").map(dict(enumerate("NPST", 1)))
    (folder / "census").mkdir()
    for k in range(parts):
        persons[k::parts].to_csv(folder / "census" / f"{k}.csv", index=False)
    census[["district", "lights"]].drop_duplicates().to_csv(folder / "lights.csv", index=False)


def raw_config(folder, **sections):
    return write_config(
        folder, **{"survey": SURVEY, "census": CENSUS, "prepare": SHARED, "model": MODEL} | sections
    )


def clean_config(folder, **sections):
    folder.mkdir(exist_ok=True)
    for name, table in zip(("survey", "census"), clean_tables(), strict=True):
        table.to_parquet(folder / f"{name}.parquet")
    survey = {"path": "survey.parquet", "strata": "region", "psu": "village"}
    return write_config(
        folder,
        **{"survey": survey, "census": {"path": "census.parquet"}, "model": MODEL} | sections,
    )


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return run_here(clean_config(tmp_path_factory.mktemp("clean")))


@pytest.mark.slow
def test_raw_files_give_the_clean_files_estimates_and_mse(tmp_path, clean):
    write_raw(tmp_path)
    release = run_here(raw_config(tmp_path))
    assert_same(release.estimates, clean.estimates, 1e-6)
    assert not warned(release, "step")
    survey, census = (release.manifest["preparation"][name] for name in ("survey", "census"))
    households = clean_tables()[1]
    assert census[0]["rows_in"] > census[0]["rows_out"] == households.hh_size.sum()
    assert census[3]["rows_out"] == len(households)
    assert (census[3]["not_made"], survey[3].get("not_made")) == (["income"], None)
    assert {"homes.csv", "lights.csv", "census-homes.parquet"} <= set(release.manifest["inputs"])


@pytest.mark.slow
def test_blocks_workers_and_row_order_change_nothing(tmp_path, client):
    releases = []
    for seed, parts, cluster in [(1, 1, {}), (2, 3, {"block_rows": 9000})]:
        (folder := tmp_path / str(seed)).mkdir()
        write_raw(folder, seed, parts)
        config = raw_config(folder, cluster=cluster)
        releases.append(sae_flows.run(config, client=client) if cluster else run_here(config))
    assert_same(releases[0].estimates, releases[1].estimates, 1e-9)


@pytest.mark.slow
def test_regions_and_area_models_see_the_prepared_rows(tmp_path, client):
    write_raw(tmp_path)
    model = {"kind": "fh", "y": "income", "fixed": "Mean ~ education + lights", "threshold": None}
    sections = {"model": model, "regions": {"column": "region", "model": "national"}}
    assert_same(
        *(
            run_here(x).estimates
            for x in (
                raw_config(tmp_path, model=model),
                clean_config(tmp_path / "clean", model=model),
            )
        ),
        1e-6,
    )
    sections["model"] = MODEL | {"mse": False, "B": None}
    regional = sae_flows.run(raw_config(tmp_path, **sections), client=client)
    whole = run_here(clean_config(tmp_path / "clean", model=sections["model"]))
    assert_same(model_rows(regional), model_rows(whole), 1e-6)
    assert len(list((tmp_path / "out/.work/saeflow-cache/prepared").iterdir())) == 1


@pytest.mark.slow
def test_the_cache_follows_the_steps_and_the_joined_files(tmp_path, client):
    lights = clean_tables()[1][["district", "lights"]].drop_duplicates()
    lights.to_csv(tmp_path / "lights.csv", index=False)

    def run(condition):
        steps = [{"where": condition}, {"join": "lights.csv", "on": "district"}]
        survey = {
            "prepare": [{"derive": {"lights": "as.numeric(substr(district, 2, 4)) %% 7 / 4"}}]
        }
        model = MODEL | {"mse": False, "B": None}
        config = write_config(tmp_path, census={"prepare": steps}, survey=survey, model=model)
        release = sae_flows.run(config, client=client)
        (index,) = (tmp_path / "out/.work/saeflow-cache/prepared").glob("*/index")
        return release.manifest["key"], index.stat().st_mtime_ns, release.manifest["preparation"]

    first = run("rooms > 0")
    assert run("rooms > 0") == first
    other_step = run("rooms > 1")
    lights.assign(lights=lights.lights + 0.1).to_csv(tmp_path / "lights.csv", index=False)
    assert len({first[0], other_step[0], run("rooms > 1")[0]}) == 3
    assert CliRunner().invoke(app, ["clean", str(tmp_path / "run.toml")]).exit_code == 0
    assert not (tmp_path / "out/.work/saeflow-cache/prepared").exists()


@pytest.mark.slow
def test_check_shows_each_step_s_rows(tmp_path):
    write_raw(tmp_path)
    answer = CliRunner().invoke(app, ["check", str(raw_config(tmp_path))])
    assert answer.exit_code == 0
    survey, census = clean_tables()
    for households in (survey, census):
        rows = f"{households.hh_size.sum():,} rows in, {len(households):,} out"
        assert f"shared step 2 (collapse by district, hh): {rows}" in answer.output


def test_a_column_that_a_shared_step_could_not_make_is_explained(tmp_path):
    steps = [{"derive": {"assets": "2 * asets", "rooms": "weight"}}]
    problems = check_config(write_config(tmp_path, prepare=steps)).problems
    assert re.search(
        "survey.csv has no column 'assets'.*no 'asets'. Did you mean 'assets'", problems[0]
    )
    assert re.search(
        "census.csv has no column 'assets' once it is prepared.*no 'asets'", problems[1]
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"census": {"prepare": [{"where": "a = 1"}]}},
            r"run.toml: \[\[census.prepare\]\] step 1: The expression",
        ),
        (
            {"prepare": [{"where": "a", "only": "both"}]},
            r"\[\[prepare\]\] shared step 1: only must be",
        ),
    ],
)
def test_a_wrong_step_is_refused_with_the_config(tmp_path, sections, message):
    (problem,) = check_config(write_config(tmp_path, **sections)).problems
    assert re.search(message, problem)


def test_a_later_refusal_gives_the_row_in_the_raw_file(tmp_path, census):
    census.loc[[2, 5000], "assets"] = None
    census.to_csv(tmp_path / "census.csv", index=False)
    steps = [{"where": "head_age != 59 & hh_size > 0 | is.na(assets)"}]
    with pytest.raises(
        sae.DataError, match=r"census.csv: 'assets' is missing in 2 rows \(3, 5001\)"
    ):
        run_here(write_config(tmp_path, census={"path": "census.csv", "prepare": steps}))


def test_no_household_s_key_is_published(tmp_path, survey):
    survey["id"] = [f"SECRET-{k}" for k in range(len(survey))]
    survey.to_csv(tmp_path / "survey.csv", index=False)
    survey[["id"]][1:].assign(extra=1).to_csv(tmp_path / "homes.csv", index=False)
    section = {"path": "survey.csv", "prepare": [{"join": "homes.csv", "on": "id"}]}
    model = {"kind": "direct", "y": "income", "fixed": None}
    release = run_here(write_config(tmp_path, survey=section, census=None, model=model))
    assert warned(release, r"homes.csv has no match for 1 row \(1\)")
    assert "SECRET" not in json.dumps(release.manifest)


def test_where_keeps_a_survey_s_psus_in_a_model_s_direct_estimates(tmp_path, survey):
    design = {"strata": "region", "psu": "village"}
    release = run_here(
        write_config(
            tmp_path,
            survey=design | {"prepare": [{"where": "hh_size > 5"}]},
            report={"min_sample": 1},
        )
    )
    blanked = survey.assign(income=survey.income.where(survey.hh_size > 5))
    expected = sae.direct(
        "income",
        blanked,
        "district",
        "weight",
        threshold=1,
        var=True,
        var_type="taylor",
        na_rm=True,
        indicators=["Mean"],
        **design,
    ).tidy()
    found = release.estimates.query("indicator == 'Mean' and estimator == 'direct'").dropna(
        subset="estimate"
    )
    assert_same(found, expected)


def test_an_area_table_takes_steps(tmp_path):
    areas = pd.read_csv(DATA / "areas.csv")
    areas.assign(district=areas.district.str[1:], se=areas.pop("var_mean") ** 0.5).to_csv(
        tmp_path / "raw.csv"
    )
    steps = [{"derive": {"district": "paste0('D', district)", "var_mean": "se^2"}}]

    def run(table):
        model = {
            "kind": "fh",
            "fixed": "mean ~ assets",
            "vardir": "var_mean",
            "domains": "district",
        }
        model |= {"combined_data": table, "threshold": None, "mse": True}
        return run_here(write_config(tmp_path, survey=None, census=None, model=model))

    release = run({"path": "raw.csv", "prepare": steps})
    assert_same(release.estimates, run(DATA / "areas.csv").estimates, 1e-6)
    assert release.manifest["preparation"]["[model] combined_data"][0]["rows_out"] == len(areas)


def test_a_survey_s_dotted_codes_keep_their_spelling_in_a_key(tmp_path):
    (tmp_path / "survey.csv").write_text("sector,income\n1.10,5\n1.2,7\n")
    steps = [{"derive": {"district": "paste0('S', sector)"}}]
    config = write_config(tmp_path, survey={"path": "survey.csv", "prepare": steps})
    assert Inputs(configured(config)).survey.district.tolist() == ["S1.10", "S1.2"]
