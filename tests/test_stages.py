"""A call run one stage at a time."""

import pandas as pd

from sae_core.errors import warn
from sae_core.results import Level, Result
from sae_core.stages import STAGE_NAMES, Stage, StagedCall, Stages, keeps_warnings, single_stage


def result_with(value):
    return Result("toy", (Level("area", pd.DataFrame({"Mean": [value]})),))


@keeps_warnings
def toy(start, doubled=False):
    warn("Only a toy.")
    return result_with((start + 1) * (2 if doubled else 1))


STAGES = Stages(
    specify=dict,
    ingest=lambda spec: spec["start"],
    later=(
        Stage("fit", lambda spec, value: value + 1),
        Stage("benchmark", lambda spec, value: 2 * value, is_needed=lambda spec: spec["doubled"]),
    ),
    result_of=lambda spec, value: result_with(value),
)


def finished(call):
    for name in STAGE_NAMES:
        call = call.after(name)
    return call.result()


def test_a_stage_that_is_not_needed_passes_its_value_on():
    call = StagedCall.of(toy, STAGES, {"start": 3})
    assert [name for name in STAGE_NAMES if call.has(name)] == ["ingest", "fit"]
    assert finished(call).estimates.Mean.item() == 4
    assert (
        finished(StagedCall.of(toy, STAGES, {"start": 3, "doubled": True})).estimates.Mean[0] == 8
    )


def test_a_stage_may_be_run_again():
    ingested = StagedCall.of(toy, STAGES, {"start": 3}).after("ingest")
    assert ingested.after("fit").value == ingested.after("fit").value == 4


def test_a_plain_function_is_one_fit_that_keeps_its_warnings():
    result = finished(StagedCall.of(toy, single_stage(toy), {"start": 3}))
    assert (result.estimates.Mean.item(), result.warnings) == (4, ("Only a toy.",))
