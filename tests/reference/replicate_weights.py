"""The cases of replicate weights: the variances of the R package survey."""

import numpy as np

import sae_core as sae
from tests.reference.cases import paired
from tests.reference.compare import close, same_fit, tables_of


def is_slow(name):
    return False


def check(case):
    tables, tolerance = tables_of(case), case["tolerance"]
    survey = tables["smp_data"].join(tables["replicate_weights"].set_index("row"))
    result = sae.direct(smp_data=survey, **case["arguments"])
    close(result.estimates, case["estimates"], tolerance["estimates"])
    same_fit(result.fit.to_dict(), case["fit"], 1e-9)

    assert tolerance["mse"] == "1e-7 relative, plus 1e-12 times the squared estimate"
    for column, labels, ours, theirs in paired(result.mse, case["mse"]):
        allowed = 1e-7 * theirs + 1e-12 * result.estimates.loc[labels, column].to_numpy() ** 2
        assert (np.abs(ours - theirs) <= allowed).all(), column

    empty = result.empty_replicates
    assert empty[empty > 0].to_dict() == case.get("empty_replicates", {})
    assert any("give no weight" in text for text in result.warnings) == empty.any()
