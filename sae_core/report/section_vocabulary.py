"""A reader's words for the keys that summaries have, by the kind of table.

English reports show the keys themselves, which are those of the results' attributes and of fit.json.
"""

from typing import TypeAlias

from sae_core.formulas.model_matrix import INTERCEPT
from sae_core.languages import Language

Words: TypeAlias = dict[str, str]


def no_words(language: Language) -> Words:
    """For labels that are all the user's own."""
    return {}


def term_words(language: Language) -> Words:
    """Every other row of a table of coefficients is named by the user."""
    return {INTERCEPT: language.text("(Intercept)")}


def indicator_words(language: Language) -> Words:
    """Those that are means over households, which a survey can check. Longer names come first."""
    return {
        "Mean": language.text("Mean"),
        "Head_Count_Total": language.text("Number of poor"),
        "Total": language.text("Total"),
        "Head_Count": language.text("Poverty rate"),
        "Poverty_Gap": language.text("Poverty gap"),
        "Poverty_Severity": language.text("Poverty severity"),
    }


def source_words(language: Language) -> Words:
    """The rows of the domains' sizes."""
    return {"survey": language.text("Survey"), "census": language.text("Census")}


def residual_words(language: Language) -> Words:
    """The rows of the test of normality."""
    return {
        "Error": language.text("Residuals"),
        "Standardised_residual": language.text("Standardised residuals"),
        "Random_effect": language.text("Random effects"),
    }


def heading_words(language: Language) -> Words:
    """The columns of all tables."""
    return {
        "min": language.text("Minimum"),
        "q1": language.text("First quartile"),
        "median": language.text("Median"),
        "mean": language.text("Mean"),
        "q3": language.text("Third quartile"),
        "max": language.text("Maximum"),
        "skewness": language.text("Skewness"),
        "kurtosis": language.text("Kurtosis"),
        **_shapiro_words(language),
        "estimate": language.text("Estimate"),
        "weighted_estimate": language.text("Weighted estimate"),
        "std_error": language.text("Standard error"),
        "statistic": language.text("Test statistic"),
        "df": language.text("Degrees of freedom"),
        "p_value": language.text("p-value"),
        "lower": language.text("Lower limit"),
        "upper": language.text("Upper limit"),
        "model": language.text("Model"),
        "model_where_surveyed": language.text("Model, where surveyed"),
        "survey": language.text("Survey"),
        "survey_se": language.text("Survey's standard error"),
        "survey_mean": language.text("Survey's mean"),
        "census_mean": language.text("Census's mean"),
        "difference": language.text("Difference"),
        "rows": language.text("Rows"),
        "predicted": language.text("Predicted"),
        "observed": language.text("Observed"),
    }


def fact_words(language: Language) -> Words:
    """The labels of the sections that list one value in each row."""
    return {
        **_counts(language),
        **_options(language),
        **_parameters(language),
        **_measures_of_fit(language),
    }


def variance_function_words(language: Language) -> Words:
    """Its `scale` is not that of replicate weights."""
    return {
        "formula": language.text("Formula"),
        "fitted_domains": language.text("Domains in the fit"),
        "r_squared": "R²",
        "scale": language.text("Scale factor"),
    }


def _shapiro_words(language: Language) -> Words:
    return {"shapiro_w": "Shapiro-Wilk", "shapiro_p": _p_value(language, "Shapiro-Wilk")}


def _p_value(language: Language, test: str) -> str:
    return language.text("{test}: p-value", test=test)


def _counts(language: Language) -> Words:
    return {
        "sampled_domains": language.text("Sampled domains"),
        "unsampled_domains": language.text("Unsampled domains"),
        "census_units": language.text("Units in the census"),
        "survey_units": language.text("Units in the survey"),
        "draws": language.text("Draws"),
        "replicates": language.text("Replicates"),
        "df": language.text("Degrees of freedom"),
    }


def _options(language: Language) -> Words:
    return {
        "threshold": language.text("Poverty line"),
        "method": language.text("Method"),
        "model": language.text("Model"),
        "transformation": language.text("Transformation"),
        "backtransformation": language.text("Back-transformation"),
        "correlation": language.text("Correlation"),
        "likelihood": language.text("Likelihood"),
        "mse_type": language.text("Kind of MSE"),
        "outcome": language.text("Outcome"),
        "family": language.text("Family"),
        "counted": language.text("Answer that is counted"),
        "exposure": language.text("Exposure"),
        "var_type": language.text("Kind of variance"),
        "replicate_type": language.text("Kind of replicates"),
        "replicate_centre": language.text("Centre of the replicates"),
        "scale": language.text("Scale of the replicates"),
        "replace": language.text("With replacement"),
        "controls": language.text("Control variables"),
        "denominator": language.text("Denominator"),
        "rule": language.text("Rule"),
        "rate": language.text("Rate"),
        "cv": language.text("CV"),
        "cutoff": language.text("Cut-off"),
    }


def _parameters(language: Language) -> Words:
    between_areas = language.text("Variance between areas")
    in_space_and_time = {
        "sigma21": between_areas,
        "rho1": language.text("Correlation in space"),
        "sigma22": language.text("Variance between an area's periods"),
        "rho2": language.text("Correlation in time"),
    }
    errors = {
        f"{key}_se": language.text("{parameter}: standard error", parameter=words)
        for key, words in in_space_and_time.items()
    }
    return {
        **in_space_and_time,
        **errors,
        "lambda": "λ",
        "shift": language.text("Shift"),
        "sigma2_u": between_areas,
        "A": between_areas,
        "var_sigma2_u": language.text("Sampling variance of the variance between areas"),
        "sigma2_v": language.text("Variance between sub-areas"),
        "sigma2_psu": language.text("Variance between clusters"),
        "sigma2_e": language.text("Variance of the errors"),
        "rho": in_space_and_time["rho1"],
        "phi": language.text("Spatial share of the variance"),
        "s": language.text("Standard deviation of the residuals"),
        "dispersion": language.text("Dispersion"),
        "sd_level": language.text("Standard deviation of the areas' levels"),
        "sd_slope": language.text("Standard deviation of the areas' slopes"),
        "sd_log_variance": language.text("Standard deviation of the areas' log variances"),
        "sd_household": language.text("Standard deviation of the households' errors"),
        "sd_cluster": language.text("Standard deviation of the clusters' effects"),
        "tail_index": language.text("Pareto index of the top incomes"),
    }


def _measures_of_fit(language: Language) -> Words:
    """Information criteria keep their names, such as AIC."""
    tests = {
        "deviance": language.text("Deviance"),
        "durbin_watson": "Durbin-Watson",
        "breusch_pagan": language.text("Breusch-Pagan, on the fitted values"),
        "breusch_pagan_predictors": language.text("Breusch-Pagan, on the covariates"),
    }
    return {
        **tests,
        **{f"{key}_p": _p_value(language, words) for key, words in tests.items()},
        **_shapiro_words(language),
        **dict.fromkeys(("loglike", "log_likelihood"), language.text("Log-likelihood")),
        **dict.fromkeys(("AdjR2", "adj_r2"), language.text("Adjusted R²")),
        "r2": "R²",
        "FH_R2": language.text("Fay-Herriot R²"),
        "r2_kl": language.text("Kullback-Leibler R²"),
        "marginal_r2": language.text("Marginal R²"),
        "conditional_r2": language.text("Conditional R²"),
        "icc": language.text("Intraclass correlation"),
        "null_deviance": language.text("Deviance without covariates"),
        "converged": language.text("Converged"),
        "misclassification": language.text("Share misclassified"),
        "sensitivity": language.text("Sensitivity"),
        "specificity": language.text("Specificity"),
    }
