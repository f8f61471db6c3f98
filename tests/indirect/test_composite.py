"""Mixing a direct and a synthetic estimate."""

import pandas as pd

import sae_core as sae


def test_a_rule_with_a_stray_space_is_the_same_rule(survey, census):
    direct = sae.direct("income", survey, "district", "weight", indicators=["Mean"])
    synthetic = sae.synthetic("income", survey, "district", census, "district", indicators=["Mean"])
    spaced = sae.composite(direct, synthetic, rule="ssd ")
    pd.testing.assert_frame_equal(spaced.estimates, sae.composite(direct, synthetic).estimates)
