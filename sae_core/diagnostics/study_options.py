"""A model's arguments, rewritten for the tables that a validation gives to each estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sae_core.data.census import EVERYONE
from sae_core.data.columns import column_list, has_column
from sae_core.data.replicate_scheme import REPLICATE_KEYS
from sae_core.diagnostics.study_spec import StudyDesign
from sae_core.diagnostics.survey_population import PERSONS
from sae_core.errors import listing, warn
from sae_core.trials.trial import COUNTED, DOMAIN, WEIGHT

WITHOUT_REPLICATES = (
    "A validation cannot use replicate_weights, which belong to the real sample. Its direct "
    "variances are from the strata and PSUs, if any are named."
)


def within_survey(
    given: Mapping[str, Any], population: pd.DataFrame, domains: Sequence[list[str]]
) -> dict[str, object]:
    """The model's arguments, less what only the real census could answer.

    `domains` are the survey's columns of domains, and the census's.
    """
    options = dict(given)
    levels = []
    for level in map(column_list, column_list(given.get("aggregate_to"))):
        if level in domains:
            continue
        if all(column == EVERYONE or has_column(population, column) for column in level):
            levels.append(level)
        else:
            warn(f"aggregate_to: {listing(level)} is not judged, since the survey lacks it.")
    targets = given.get("benchmark")
    if targets is not None and not isinstance(targets, str | Sequence):
        warn("The benchmark is not judged: its targets are the country's, not this population's.")
        options = {name: x for name, x in options.items() if not name.startswith("benchmark")}
    elif (level_given := given.get("benchmark_level")) and column_list(level_given) in domains:
        options["benchmark_level"] = DOMAIN
    return options | {"aggregate_to": levels}


def model_options(
    given: Mapping[str, Any], design: StudyDesign, domains: list[str]
) -> dict[str, object]:
    """The model's arguments for a trial's tables. Domains always come first, since all have those."""
    # Cells are listed singly. The design and seed are the trial's own, which each setup passes on.
    # The chances of `exceeds` have no true value to be judged by.
    replaced = ("pop_counts", "strata", "psu", "seed", "exceeds")
    options = {
        name: value for name, value in given.items() if name not in (*replaced, *REPLICATE_KEYS)
    }
    if given.get("replicate_weights") is not None:
        warn(WITHOUT_REPLICATES)
    levels = [x for x in column_list(given.get("aggregate_to")) if column_list(x) != domains]
    options |= {"aggregate_to": [DOMAIN, *levels], "design_weights": COUNTED}
    # A table of targets names its areas by the census's own columns, which a trial's census keeps.
    from_survey = isinstance(given.get("benchmark"), str | Sequence)
    if from_survey and column_list(given.get("benchmark_level")) == domains:
        options["benchmark_level"] = DOMAIN
    if design in ("sample", "survey"):
        # Each survey is drawn from the census, so it has the census's columns and its own weights.
        if given.get("weights"):
            options["weights"] = WEIGHT
        subdomains = given.get("pop_subdomains" if design == "sample" else "smp_subdomains")
        options |= {
            "benchmark_weights": None,
            "pop_subdomains": subdomains,
            "smp_subdomains": subdomains,
        }
    if design == "survey":
        persons = PERSONS if given.get("pop_weights") else None
        options |= {"design_weights": WEIGHT, "pop_weights": persons}
    if design == "leave_out":
        if levels:
            warn("aggregate_to is not judged: only the domains that are left out have true values.")
        options |= {"aggregate_to": [DOMAIN], "pop_weights": COUNTED}
        options["pop_subdomains"] = given.get("smp_subdomains")
    return options
