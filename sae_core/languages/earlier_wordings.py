"""Sentences that earlier releases stored, and that no run says today.

Marking them keeps them in the catalogues, so that those folders are translated too. When a released
sentence is reworded or dropped, its template belongs here. Nothing needs to import this module.
"""

from sae_core.errors import counted, phrase

# Each gives a sentence its slot {count}, and its plural. The other slots are written out.
_AREAS = counted(2, "area")
_ROWS = counted(2, "row")
_REFITS = counted(2, "refit")
_FAILED_REFITS = counted(2, "failed refit")

OF_0_1 = (
    phrase("It says nothing about precision."),
    phrase(f"{_ROWS} of weight 0 take no part."),
    phrase(
        "The direct estimates count households: the survey lacks {name}, the model's pop_weights."
    ),
    phrase("FH_bench leaves the estimate's range in {list}."),
    phrase("FH_bench has no MSE: that of FH is not its own."),
    phrase(
        f"The direct variance is 0 or missing in {_AREAS}, which count as unsampled. "
        "smooth_variances would keep them."
    ),
    phrase(
        f"The sampling variance is 0 in {_AREAS}, which keep their direct estimate with an MSE of 0. "
        "From a small sample that is false precision: see smooth_variances."
    ),
    phrase(f"The bootstrap leaves out {_REFITS} of {{number}} that did not converge."),
    phrase(f"The MSE leaves out {_FAILED_REFITS} of {{number}}."),
    phrase(
        "If its areas have effects of their own, their MSE is too low: make them the domains, with "
        "subdomains below."
    ),
    phrase("The residuals spread about as widely at low as at high fitted values."),
)

OF_0_2 = (
    phrase("fh on the direct shares, or eblup_bhf, needs no law of the errors."),
    phrase(
        "The default poverty line, {number}, is 60% of the median of the survey's rows, as in R. For "
        "those whom the estimates count it would be {number}, as in direct."
    ),
    phrase(
        "The model may lack something that sets these places apart, or misjudge the shape of incomes: "
        "add covariates such as the region, try another transformation, or benchmark."
    ),
)
