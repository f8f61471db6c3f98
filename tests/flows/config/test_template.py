"""The commented config."""

import tomllib

from sae_flows.config.loading import config_of
from sae_flows.config.template import Template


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
