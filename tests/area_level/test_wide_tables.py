import warnings

import numpy as np
import pandas as pd

import sae_core as sae


def test_a_wide_table_is_joined_without_a_warning_of_pandas():
    columns = {f"x{k}": pd.Series([k, -k]) for k in range(120)}
    covariates = pd.concat({"area": pd.Series(["a", "b"])} | columns, axis=1).set_axis([7, 7])
    direct = pd.DataFrame(np.eye(2, 120)).add_prefix("y").assign(area=["b", "a"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        combined = sae.combine_data(covariates, "area", direct)
    assert combined[["area", "x3", "y0"]].to_numpy().tolist() == [["a", 3, 0], ["b", -3, 1]]
