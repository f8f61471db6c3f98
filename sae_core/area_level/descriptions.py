"""A Bayesian area model in words, for a reader of the report."""

from sae_core.area_level.results import FhResult
from sae_core.errors import phrase


def description_of(result: FhResult) -> str | None:
    """None for the other methods, which the estimator's own description covers."""
    options = result.spec.options
    if not options.is_bayesian:
        return None
    sentences = [
        phrase(
            "A hierarchical Bayes area model: each area's survey estimate is mixed with a prediction "
            "from area data, the more so the noisier it is."
        )
    ]
    if result.spec.table.is_binomial:
        sentences.append(
            phrase(
                "A share is taken as a binomial count from the area's effective sample, so that 0% and "
                "100% are data like any other, and every estimate lies between them."
            )
        )
    if options.is_spatial:
        sentences.append(
            phrase(
                "Areas also borrow from their neighbours, as far as the data show them to be alike (BYM2)."
            )
        )
    sentences.append(phrase("The estimates are posterior means."))
    if result.mse is not None:
        sentences.append(
            phrase(
                "Intervals and ranks come from joint draws of all areas, and allow for the uncertainty "
                "of the model's parameters."
            )
        )
    return " ".join(sentences)
