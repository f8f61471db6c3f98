"""The records of stages give what the public functions do."""

import pytest

import sae_core as sae
from sae_core.indirect.broad_area import BROAD_AREA_RATIO_STAGES
from sae_core.indirect.reallocation import REALLOCATION_STAGES
from sae_core.indirect.synthetic import SYNTHETIC_STAGES
from sae_core.stages import STAGE_NAMES, StagedCall
from tests.examples import assert_same


@pytest.mark.parametrize(
    ("function", "stages", "own"),
    [
        (sae.synthetic, SYNTHETIC_STAGES, {"by": "education"}),
        (sae.broad_area_ratio, BROAD_AREA_RATIO_STAGES, {"broad_area": "region"}),
        (sae.reallocate_weights, REALLOCATION_STAGES, {"controls": "~ hh_size"}),
    ],
)
def test_stages_may_each_run_twice(survey, census, function, stages, own):
    arguments = own | {
        "y": "income",
        "smp_data": survey,
        "smp_domains": "district",
        "pop_data": census,
        "pop_domains": "district",
        "weights": "weight",
        "indicators": ["Mean"],
    }
    call = StagedCall.of(function, stages, arguments)
    assert [name for name in STAGE_NAMES if call.has(name)] == ["ingest", "aggregate", "fit"]
    for name in STAGE_NAMES:
        call.after(name)
        call = call.after(name)
    assert_same(call.result(), function(**arguments))
