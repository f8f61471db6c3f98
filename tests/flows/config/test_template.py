"""The commented config."""

import tomllib

from hypothesis import given
from hypothesis import strategies as st

from sae_flows.config.loading import config_of
from sae_flows.config.template import AreaModel, Template


def test_what_is_not_known_is_left_as_a_comment(tmp_path):
    config = config_of(tomllib.loads(Template().text()), tmp_path, "sae.toml")
    assert config.boundaries is None
    assert config.survey.weights is None
    assert "threshold" not in config.model
    assert config.model["kind"] == "flexible_ebp"


def test_any_name_survives_as_toml():
    name = 'poids "final"\\é'
    template = Template(weights=name, survey_columns=[name, "two\nlines"], boundaries=name)
    values = tomllib.loads(template.text())
    assert values["survey"]["weights"] == values["boundaries"]["path"] == name


@given(name=st.text(st.characters(exclude_categories=["Cs"]), min_size=1))
def test_no_name_breaks_out_of_a_note_or_an_inline_table(name):
    model = AreaModel(variance=name, derived={name: name})
    template = Template(area_model=model, notes={"[model] vardir": f"Sure: {name!r} fits."})
    values = tomllib.loads(template.text())["model"]
    assert values["vardir"] == name
    assert values["combined_data"][1]["prepare"] == [{"derive": {name: name}}]


def test_a_note_stands_above_its_key_and_in_the_summary():
    template = Template(weights="w").noting(
        {"[survey] weights": "Sure: it adds up.", "[survey] psu": "Left blank: there is none."}
    )
    assert '# Sure: it adds up.\nweights = "w"' in template.text()
    assert template.summary().splitlines() == [
        '[survey] weights = "w"',
        "    Sure: it adds up.",
        "[survey] psu",
        "    Left blank: there is none.",
    ]
