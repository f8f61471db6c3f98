"""Replicate weights for the small country's survey."""

import numpy as np
import pandas as pd

from tests.reference.cases import read_data

FAY = {"replicate_weights": "fay_*", "replicate_type": "Fay", "rho": 0.5}
JK1 = {"replicate_weights": "jk1_*", "replicate_type": "JK1"}
BOOTSTRAP = {"replicate_weights": "boot_*", "replicate_type": "bootstrap"}
BY_VILLAGE = {"strata": "region", "psu": "village"}


def with_replicates(survey):
    """With the reference cases' three sets of full weights."""
    return survey.join(read_data("synthetic/data/replicate_weights.csv").set_index("row"))


def with_jackknife(survey):
    """With factors that drop one village at a time within its region; and the arguments for them.

    Their variance of any total is exactly the Taylor one under `BY_VILLAGE`.
    """
    factors, scales = {}, []
    for region, villages in survey.groupby("region").village.unique().items():
        m = len(villages)
        for village in villages:
            in_stratum = (survey.village != village) * m / (m - 1)
            factors[f"drop_{village}"] = np.where(survey.region == region, in_stratum, 1)
            scales.append((m - 1) / m)
    arguments = {"replicate_weights": "drop_*", "replicate_type": "JKn", "replicate_scales": scales}
    return survey.join(pd.DataFrame(factors, survey.index)), arguments
