"""What `sae init` makes of a user's columns."""

import pandas as pd

from sae_flows.config.guessing import guessed_template


def guessed(folder, survey, census):
    survey.to_csv(folder / "survey.csv", index=False)
    census.to_csv(folder / "census.csv", index=False)
    return guessed_template(
        folder / "configs",
        survey=str(folder / "survey.csv"),
        census=str(folder / "census.csv"),
        boundaries=None,
    )


def test_roles_are_told_by_names_in_either_files_spelling(tmp_path):
    census = pd.DataFrame(
        {"COMMUNE": list("aabb"), "hhid": range(4), "rooms": [1, 2, 1, 3], "coast": [0, 0, 1, 1]}
    )
    survey = census.rename(columns=str.lower).assign(poids=2.0, revenu=[5.0, 6, 7, 8])
    template = guessed(tmp_path, survey, census)
    assert (template.survey_domain, template.census_domain) == ("commune", "COMMUNE")
    assert (template.weights, template.survey) == ("poids", "../survey.csv")
    # An identifier is no covariate, and nor is what is the same throughout each domain.
    assert template.formula == "revenu ~ rooms"


def test_without_telling_names_the_finest_text_is_the_domain(tmp_path):
    census = pd.DataFrame({"sex": list("fmfmfm"), "ward": list("aabbcc")})
    template = guessed(tmp_path, census.assign(y=range(6)), census)
    assert (template.survey_domain, template.formula) == ("ward", "y ~ sex")
