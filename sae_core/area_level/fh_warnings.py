"""What a user of `fh` should know: arguments without effect, and signs that a fit may mislead."""

import numpy as np

from sae_core.area_level.fh_spec import FEWEST_DRAWS, FhSpec
from sae_core.area_level.models.model import AreaData, Solution
from sae_core.area_level.models.spatial import LARGEST_RHO
from sae_core.area_level.observations import Observations
from sae_core.area_level.transformations import Arcsin
from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.errors import counted, listing, phrase, warn
from sae_core.options import warn_unused

# The model's level may differ from the survey's by so many standard errors.
LEVEL_IN_ERRORS = 2


def warn_of_unused(spec: FhSpec, observations: Observations) -> None:
    """Name the arguments that have no effect. For two of them, that depends on the data."""
    given = spec.given
    options = spec.options
    precision = spec.precision
    is_arcsin = isinstance(spec.transformation, Arcsin)
    if not options.is_robust:
        warn_unused(given, ["k"], phrase("it is for the robust methods"))
    if options.method != "reblupbc":
        warn_unused(given, ["mult_constant"], phrase("it is for method='reblupbc'"))
    if options.is_basic or options.is_bayesian:
        warn_unused(
            given, ["tol", "maxit"], phrase("this method is always solved to full precision")
        )
    if not precision.mse:
        warn_unused(given, ["mse_type"], phrase("mse is off"))
    if options.is_bayesian and precision.mse:
        if precision.replicates <= FEWEST_DRAWS:
            warn_unused(given, ["B"], phrase(f"the posterior has at least {FEWEST_DRAWS:,} draws"))
    elif precision.replicates and not (
        spec.replicates_jointly or precision.needs_replicates or spec.criteria_replicates
    ):
        warn_unused(given, ["B"], phrase("nothing is bootstrapped"))
    if is_arcsin and observations.linearisation is not None and not spec.table.variance_formula:
        warn_unused(
            given, ["smooth_variances"], phrase("the arcsin's variances are smooth already")
        )
    if spec.table.is_binomial:
        warn_unused(
            given, ["smooth_variances"], phrase("the binomial's variances follow the sample sizes")
        )
    if options.is_bayesian:
        warn_unused(
            given, ["spatial_unsampled"], phrase("in this model every area has its neighbours")
        )
    elif not options.is_spatial:
        warn_unused(given, ["spatial_unsampled"], phrase("the model is not spatial"))
    if not (is_arcsin or observations.was_smoothed or observations.unshrunk is not None):
        warn_unused(given, ["eff_smpsize"], phrase("it is for the arcsin and for smoothing"))


def warn_of_extrapolation(areas: Areas, data: AreaData) -> None:
    """Name the unsampled areas that are unlike every sampled one."""
    far = data.far_out
    if far.any():
        warn(
            f"The covariates of {counted(int(far.sum()), 'unsampled area')} "
            f"({listing(areas.labels.values[far])}) lie far outside the sampled areas'. "
            "The model is extrapolated there, and its MSE does not show that risk."
        )


def warn_of_level(areas: Areas, observations: Observations, estimates: FloatArray) -> None:
    """A variance that falls with its own estimate makes low areas count for too much."""
    modelled = estimates[areas.sampled]
    gaps = areas.y - modelled
    # The direct variances are in doubt here, so the gaps' own spread counts if it is larger.
    standard_error = np.sqrt(max(observations.variances.sum(), (gaps**2).sum()))
    if abs(gaps.sum()) > LEVEL_IN_ERRORS * standard_error:
        warn(
            f"The model's estimates average {modelled.mean():.4g} in the sampled areas, and the "
            f"direct ones {areas.y.mean():.4g}: more apart than sampling explains. The variances "
            "may rise with the estimates; try smooth_variances, without a transformation."
        )


def warn_of_edges(solution: Solution) -> None:
    """Say which parameters lie at an end of their range."""
    if solution.edge is not None:
        end = "lower" if solution.edge == "lower" else "upper"
        message = phrase(
            f"The variance between areas lies at the {end} end of its range "
            f"({solution.sigma2_u:.3g}), so the MSE may be too low. The method amrl keeps it above 0."
        )
        if solution.rho is not None:
            message += phrase(" rho is then not identified, and is shown as 0.")
        warn(message)
    if solution.rho is not None and abs(solution.rho) >= LARGEST_RHO - 1e-9:
        warn("rho lies at an end of its range: the spatial model may not suit these data.")
