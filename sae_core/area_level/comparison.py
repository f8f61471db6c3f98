"""A Fay-Herriot model's estimates against the direct ones."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sae_core.area_level.results import DIRECT_COLUMN, MODEL_COLUMN, require_fh
from sae_core.results import Result


def compare(result: Result) -> pd.Series:
    """Test whether a model agrees with the direct estimates, in the sampled areas.

    Args:
        result: A fit of `fh`.

    Returns:
        The `correlation` of the direct estimates with the model's synthetic part. If there is an
        MSE, also the test of Brown et al. (2001): `brown_w`, `brown_df` and `brown_p`. A small
        p-value says that the two disagree.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"area": list("abcdefgh"), "x": [1, 2, 3, 4, 5, 6, 7, 8]})
        >>> areas["income"] = [12, 11, 17, 15, 22, 19, 26, None]
        >>> areas["variance"] = [1, 4, 2, 1, 4, 2, 1, None]
        >>> result = sae.fh("income ~ x", "variance", areas, "area", mse=True)
        >>> sae.compare(result).round(2).to_dict()
        {'correlation': 0.9, 'brown_w': 0.75, 'brown_df': 7.0, 'brown_p': 1.0}
    """
    result = require_fh(result, "compare")
    sampled, level = ~result.out_of_sample, result.area_level
    direct = level.estimates[DIRECT_COLUMN][sampled]
    synthetic = result.synthetic[sampled]
    # A model without covariates predicts one value, which correlates with nothing.
    varies = synthetic.max() > synthetic.min()
    found = {"correlation": direct.corr(synthetic) if varies else np.nan}
    if level.mse is not None:
        gaps = direct - level.estimates[MODEL_COLUMN][sampled]
        variances = (level.mse[DIRECT_COLUMN] + level.mse[MODEL_COLUMN])[sampled]
        terms = (gaps**2 / variances.where(variances > 0)).dropna()
        found |= {
            "brown_w": terms.sum(),
            "brown_df": terms.size,
            "brown_p": chdtrc(terms.size, terms.sum()),
        }
    return pd.Series(found, dtype=float)
