"""Which column of the boundaries `sae init` offers as the areas' names."""

import pandas as pd
import pytest

from sae_flows.config.guessing.columns import Table
from sae_flows.config.guessing.place_names import guess_names

CODES = [f"D{k}" for k in range(6)]
TOWNS = ["Ica", "Puno", "San Juan", "Lima", "Pisco", "San Juan"]
PROVINCES = ["Norte"] * 3 + ["Sur"] * 3


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"NOMBPROV": PROVINCES, "NOMBDIST": TOWNS}, "NOMBDIST"),
        ({"NAME_1": PROVINCES, "NAME_2": TOWNS}, "NAME_2"),
        ({"ADM2_PCODE": [f"PE{x}" for x in CODES], "ADM2_ES": TOWNS}, "ADM2_ES"),
        ({"NM_MUN": TOWNS}, "NM_MUN"),
        ({"distrito": TOWNS}, "distrito"),
        ({"region_name": PROVINCES}, None),
        ({"mayor": TOWNS}, None),
        ({"name": [f"x{code}" for code in CODES]}, None),
    ],
)
def test_only_a_column_that_plainly_names_each_area_is_offered(columns, expected):
    guess = guess_names(Table.of(pd.DataFrame({"code": CODES, **columns})), ["code"])
    assert (guess and guess.name) == expected
