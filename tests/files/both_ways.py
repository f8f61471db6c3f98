"""A census read by `read_table` and by a run, each held against the clean table's estimates."""

import sae_core as sae
from sae_core.errors import recording
from tests.examples import assert_same, ebp, run_here, write_config


def assert_read_as(clean, path, survey, folder, **options):
    """Gives the warnings that both ways have in common."""
    expected = ebp(survey, clean, transformation="log")
    with recording(private=True) as warnings:
        table = sae.read_table(path, **options)
    assert len(table) == len(clean)
    assert_same(ebp(survey, table, transformation="log"), expected, 1e-6)
    survey.to_parquet(folder / "survey.parquet")
    config = write_config(
        folder,
        survey={"path": folder / "survey.parquet"},
        census={"path": path, **options},
        model={"transformation": "log"},
    )
    run = run_here(config)
    assert_same(run.estimates[run.estimates.estimator == "ebp"], expected, 1e-6)
    return " ".join(x for x in warnings if x in run.manifest["warnings"])
