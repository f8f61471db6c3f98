"""The memory of `sae validate` at two sizes of census: python -m tests.speed.validating [SIZE SIZE]

Both censuses have 200 districts, so that their surveys are alike and only the households grow.
"""

import sys

import sae_core as sae
from tests.speed.scale import CONFIG, measured, written
from tests.speed.yardstick import show

DISTRICTS = 200
STUDIES = {
    "model": 'design = "model"',
    "sample": 'design = "sample"\noutcome = "worth"\nhouseholds = 20',
}
# It stands in for the outcome that a census lacks.
STAND_IN = '[[census.prepare]]\nderive = { worth = "9000 * exp(assets / 2) / sqrt(hh_size + head_age / 50)" }\n'


def peaks(households):
    """By design: that of all processes together."""
    country = sae.synthetic_country(households, domain_size=households // DISTRICTS)
    model = f'threshold = {country.threshold}\nB = 2\naggregate_to = ["district", "(all)"]'
    found = {}
    with written(country) as folder:
        for design, keys in STUDIES.items():
            text = CONFIG.format(formula=country.formula, model=model) + "block_rows = 250000\n"
            text += f'[validation]\nreplicates = 2\nindicators = ["Head_Count", "Gini"]\n{keys}\n'
            (config := folder / "run.toml").write_text(text + STAND_IN * (design == "sample"))
            command = [sys.executable, "-m", "sae_flows", "validate", config, "--workers", "2"]
            _, cpu, found[design], own = measured(command)
            name = f"{design}, {households:,} households, {cpu:.0f} s of CPU"
            show(f"{name}: all processes", found[design] / 1e9, "GB", 4)
            show("  the driver", own / 1e9, "GB")
    return found


if __name__ == "__main__":
    sizes = [int(size) for size in sys.argv[1:]] or [1_000_000, 4_000_000]
    small, large = map(peaks, sizes)
    for design in STUDIES:
        what = f"{design}: memory, {sizes[1]:,} households over {sizes[0]:,}"
        show(what, large[design] / small[design], "x", 1.2)
