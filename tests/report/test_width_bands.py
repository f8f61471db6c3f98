"""Reliability by the width of the interval: which columns it judges, and into which band."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sae_core as sae
from sae_core.report.json_text import as_json
from sae_core.report.presentation import Presentation
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_core.results import Level, Result

WIDTHS = (10, 20)
RATES = [0.02, 0.5, 0.5, 0.5, 0.5, 0.0, 0.3, 0.3]
POINTS = np.array([2, 9.9, 10.1, 19.9, 20.1, 8, 0, np.nan])
BY_WIDTH = ["reliable"] * 2 + ["caution"] * 2 + ["unreliable", "reliable", "unknown", "unknown"]


def made_up(*columns, kind=Result):
    """Each column has the `RATES`, with normal intervals of so many `POINTS`."""
    index = pd.Index(list("abcdefgh"), name="district")
    variances = (POINTS / 100 / 2 / norm.ppf(0.975)) ** 2
    sizes = pd.Series(50, index)
    level = Level(
        name="district",
        estimates=pd.DataFrame(dict.fromkeys(columns, RATES), index),
        mse=pd.DataFrame(dict.fromkeys(columns, variances), index),
        n_sample=sizes,
        n_population=sizes * 10,
    )
    return kind("ebp", (level,), threshold=1)


def test_a_rate_is_banded_by_its_width_and_other_columns_by_their_cv():
    rates = ["Head_Count", "Head_Count@50_bench"]
    others = ["Mean", "Gini", "Poverty_Gap", "Poverty_Severity", "Head_Count_Total"]
    result = made_up(*rates, *others)
    bands = result.reliability(width_cutoffs=WIDTHS)
    assert [bands[name].tolist() for name in rates] == [BY_WIDTH] * 2
    assert bands[others].equals(result.reliability()[others])
    assert result.reliability()["Head_Count"].iloc[[0, 5]].tolist() == ["unreliable", "unknown"]


def test_the_table_and_the_summary_take_the_widths_at_95_per_cent():
    result = made_up("Head_Count")
    assert result.tidy(confidence=0.5, width_cutoffs=WIDTHS)["reliability"].tolist() == BY_WIDTH
    counts = result.summary(width_cutoffs=WIDTHS).sections["Reliability"].loc["Head_Count"]
    assert counts[["reliable", "caution", "unreliable", "unknown"]].tolist() == [3, 2, 1, 2]
    assert counts["median_width"] == pytest.approx(10)


@pytest.mark.parametrize("widths", [(0.1, 0.2), (20, 10), (10,), (0, 5), (10, 200), "10, 20"])
def test_fractions_and_other_slips_are_refused(widths):
    with pytest.raises(sae.OptionError, match="percentage points"):
        made_up("Head_Count").reliability(width_cutoffs=widths)


def test_a_narrow_interval_of_a_doubted_model_is_only_for_caution():
    class Doubted(Result):
        def _is_doubted(self, column):
            return True

    settings = Settings(cutoffs=(0.001, 0.002), width_cutoffs=WIDTHS)
    doubted = Publication.of(made_up("Head_Count", "Mean", kind=Doubted), [], settings)
    assert doubted.reliability_counts().loc["Head_Count", "reliable"] == 0
    assert doubted.doubted == ["Head_Count"]
    # A CV under 10% is for caution by its width alone here, which casts no doubt on the model.
    assert not Publication.of(made_up("Head_Count"), [], Settings(width_cutoffs=WIDTHS)).doubted


@pytest.mark.parametrize(("response", "is_rate"), [("Head_Count", True), ("Poverty_Gap", False)])
def test_an_area_model_and_its_direct_estimates_follow_the_response(response, is_rate):
    rng = np.random.default_rng(1)
    areas = pd.DataFrame({"area": range(30), "x": rng.random(30), "variance": 0.0001})
    areas[response] = 0.03 + 0.01 * areas["x"] + rng.normal(0, 0.008, 30)
    result = sae.fh(f"{response} ~ x", "variance", areas, "area", mse=True)
    publication = Publication.of(result, [], Settings(width_cutoffs=WIDTHS))
    assert publication.is_judged_by_width("FH") == publication.is_rate("Direct") == is_rate
    assert (publication.table["reliability"] == "reliable").all() == is_rate


def test_the_mean_of_a_yes_or_no_outcome_is_a_rate():
    survey = pd.DataFrame({"area": "a", "ill": [1] * 8 + [0] * 392})
    result = sae.direct("ill", survey, "area", var=True, var_type="taylor", indicators=["Mean"])
    assert result.reliability()["Mean"].tolist() == ["unreliable"]
    assert result.reliability(width_cutoffs=WIDTHS)["Mean"].tolist() == ["reliable"]


def test_the_widths_and_the_presentation_are_stored_and_may_be_lacking():
    presentation = Presentation(office="INEI", names={"district": {"a": "Áncash"}})
    made = Publication.of(made_up("Head_Count"), [], Settings(width_cutoffs=WIDTHS))
    stored = json.loads(as_json(replace(made, presentation=presentation).stored()))
    opened = Publication.restored(made.table, made.fit, stored)
    assert opened.presentation == presentation
    assert opened.is_judged_by_width("Head_Count")
    del stored["presentation"], stored["settings"]["width_cutoffs"]
    earlier = Publication.restored(made.table, made.fit, stored)
    assert earlier.presentation == Presentation()
    assert not earlier.is_judged_by_width("Head_Count")
