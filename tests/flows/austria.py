"""A config of emdi's Austrian example."""

from tests.examples import (
    write_config,
)
from tests.reference.cases import locate, read_case


def austrian(tmp_path, **sections):
    arguments = read_case("austria/unit_level/box_cox.json")["arguments"]
    files = {"survey": "eusilcA_smp.csv", "census": "eusilcA_pop.csv"}
    values = {name: {"path": locate(f"austria/data/{file}")} for name, file in files.items()}
    values["model"] = {
        "fixed": arguments["fixed"],
        "threshold": 10885.33,
        "mse": True,
    } | sections.pop("model", {})
    return write_config(tmp_path, **values | sections)
