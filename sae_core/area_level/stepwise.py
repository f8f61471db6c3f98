"""Stepwise selection of a Fay-Herriot model's terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from sae_core.area_level.criteria import BOOTSTRAP_CRITERIA, CriterionName
from sae_core.area_level.fh_result import result_of
from sae_core.area_level.fh_stages import bootstrap, fit, ingest
from sae_core.area_level.results import FhResult, require_fh
from sae_core.errors import OptionError, recording
from sae_core.formulas.stepwise import Direction, stepwise
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.options import one_of, whole_number
from sae_core.results import Result
from sae_core.stages import keeps_warnings

Scope: TypeAlias = str | Sequence[str | None] | Mapping[str, str | None] | None


def _ends_of(scope: Scope) -> Mapping[str, str | None]:
    """The formulas named lower and upper, as R's list has them."""
    if isinstance(scope, Mapping):
        return scope
    if scope is None or isinstance(scope, str):
        return {"upper": scope}
    return dict(zip(("lower", "upper"), scope, strict=False))


def _parsed(text: str | None, *, default: Formula) -> Formula:
    return parse_formula(text) if text else default


@keeps_warnings
def step(
    result: Result,
    scope: Scope = None,
    criteria: CriterionName = "AIC",
    direction: Direction | None = None,
    steps: int = 1000,
) -> FhResult:
    """Add and drop terms while a criterion falls.

    Args:
        result: A fit of `fh` with method="ml".
        scope: The largest formula, or the smallest and the largest.
        criteria: AIC, BIC or KIC; or AICc, AICb1, AICb2, KICc, KICb1, KICb2 if the fit has
            replicates for them in `B`.
        direction: backward, forward or both. The default is backward, or both with a scope.
        steps: The most moves.

    Returns:
        The fit of the chosen formula, with the first fit's other arguments. Its `selection` has the
        path, a row for each move.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"area": list("abcdefgh"), "x": [1, 2, 3, 4, 5, 6, 7, 8]})
        >>> areas["income"] = [12, 11, 17, 15, 22, 19, 26, None]
        >>> areas["variance"] = [1, 4, 2, 1, 4, 2, 1, None]
        >>> areas["noise"] = [0, 0, 0, 1, 1, 0, 0, 1]
        >>> full = sae.fh("income ~ x + noise", "variance", areas, "area", method="ml")
        >>> sae.step(full).selection.round(1)
              move  criterion             formula
        0    start       38.1  income ~ x + noise
        1  - noise       36.5          income ~ x
    """
    result = require_fh(result, "step")
    spec = result.spec
    if spec.options.method != "ml":
        raise OptionError("step needs method='ml': other likelihoods do not compare formulas.")
    criterion = one_of("criteria", criteria, CriterionName)
    if criterion not in result.criteria:
        raise OptionError(
            f"criteria={criterion!r} comes from a bootstrap, whose replicates are the second entry "
            "of B. Fit the plain model with B=(0, 50), say, and step from that."
        )
    start = spec.formula
    ends = _ends_of(scope)
    lower = _parsed(ends.get("lower"), default=start.with_terms([]))
    upper = _parsed(ends.get("upper"), default=start)
    if not set(lower.terms) <= set(start.terms) <= set(upper.terms):
        raise OptionError("scope: the model must hold the lower formula and lie within the upper.")
    for term in upper.terms:
        # The search passes over a candidate that is refused, so a misspelt column is refused here.
        result.areas.with_formula(start.with_terms([term]))
    default_direction: Direction = "both" if any(ends.values()) else "backward"
    direction = one_of("direction", direction or default_direction, Direction)

    shared = replace(spec.without_mse(), smoothed_by=start)
    if criterion not in BOOTSTRAP_CRITERIA:
        shared = replace(shared, criteria_replicates=0)

    def criterion_of(formula: Formula) -> float:
        candidate = shared.with_formula(str(formula))
        with recording(private=True):
            return float(fit(candidate, ingest(candidate)).criteria[criterion])

    most_moves = whole_number("steps", steps, least=0)
    chosen, path = stepwise(start, lower, upper, direction, criterion_of, most_moves)
    final = spec.with_formula(str(chosen))
    estimated = bootstrap(final, fit(final, ingest(final)))
    return replace(result_of(final, estimated), selection=path)
