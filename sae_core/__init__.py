"""Small area estimation in memory."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

__all__ = [
    "AreaLevelResult",
    "CensusResult",
    "CompositeResult",
    "DataError",
    "DirectResult",
    "EbpResult",
    "EllResult",
    "FhResult",
    "FitError",
    "FlexibleResult",
    "GlmmResult",
    "IndirectResult",
    "LogisticResult",
    "MQuantileResult",
    "NestedErrorResult",
    "OptionError",
    "ReallocationResult",
    "RegressionResult",
    "Result",
    "SaeError",
    "SaeWarning",
    "SparseProximity",
    "UnitLevelResult",
    "area_means",
    "backward_removal",
    "benchmark",
    "broad_area_ratio",
    "broad_area_ratio_from_rate",
    "combine_data",
    "compare",
    "compare_plot",
    "composite",
    "direct",
    "eblup_bhf",
    "ebp",
    "ebp_compute_cv",
    "ebp_glmm",
    "ebp_normalityfit",
    "ebp_report_byrank",
    "ebp_reportcoef_table",
    "ebp_reportdescriptives",
    "ebp_test_means",
    "ell",
    "estimators",
    "fh",
    "fh_spacetime",
    "flexible_ebp",
    "horvitz_thompson",
    "indicator_values",
    "influence",
    "lasso",
    "logistic_regression",
    "m_quantile",
    "map_plot",
    "plot",
    "poisson_regression",
    "prepare",
    "proximity",
    "rank_uncertainty",
    "read_boundaries",
    "read_table",
    "reallocate_weights",
    "regression_synthetic",
    "select_model",
    "spatialcor_tests",
    "step",
    "synthetic",
    "synthetic_country",
    "validate",
    "validate_fh",
    "vif",
    "vif_removal",
    "write_excel",
    "write_ods",
]

# A worker needs a few modules, and `sae run` reads its config before it needs any estimator. So
# editors and type checkers see plain imports, and Python makes each when its name is first used.
if TYPE_CHECKING:
    from sae_core.area_level.autocorrelation import spatialcor_tests
    from sae_core.area_level.benchmarking import benchmark
    from sae_core.area_level.comparison import compare
    from sae_core.area_level.fh import fh
    from sae_core.area_level.fh_spacetime import fh_spacetime
    from sae_core.area_level.proximity import proximity
    from sae_core.area_level.results import AreaLevelResult, FhResult
    from sae_core.area_level.sparse_proximity import SparseProximity
    from sae_core.area_level.stepwise import step
    from sae_core.area_level.tables import area_means, combine_data
    from sae_core.datasets.country import synthetic_country
    from sae_core.design_based.direct import direct
    from sae_core.design_based.horvitz_thompson import horvitz_thompson
    from sae_core.design_based.result import DirectResult
    from sae_core.diagnostics.area_validation import validate_fh
    from sae_core.diagnostics.ranks import rank_uncertainty
    from sae_core.diagnostics.screening import backward_removal, influence, lasso, vif, vif_removal
    from sae_core.diagnostics.selection import select_model
    from sae_core.diagnostics.validation import validate
    from sae_core.errors import DataError, FitError, OptionError, SaeError, SaeWarning
    from sae_core.files.boundaries import read_boundaries
    from sae_core.files.whole_table import read_table
    from sae_core.indicators.evaluation import indicator_values
    from sae_core.indirect.broad_area import broad_area_ratio, broad_area_ratio_from_rate
    from sae_core.indirect.composite import composite
    from sae_core.indirect.reallocation import reallocate_weights
    from sae_core.indirect.regression.linear import regression_synthetic
    from sae_core.indirect.regression.logistic import logistic_regression
    from sae_core.indirect.regression.poisson import poisson_regression
    from sae_core.indirect.regression.results import LogisticResult, RegressionResult
    from sae_core.indirect.results import CompositeResult, IndirectResult, ReallocationResult
    from sae_core.indirect.synthetic import synthetic
    from sae_core.preparation.in_memory import prepare
    from sae_core.report.comparison_plots import compare_plot
    from sae_core.report.maps import map_plot
    from sae_core.report.plots import plot
    from sae_core.report.povmap_model_tables import (
        ebp_normalityfit,
        ebp_report_byrank,
        ebp_reportcoef_table,
    )
    from sae_core.report.povmap_survey_tables import (
        ebp_compute_cv,
        ebp_reportdescriptives,
        ebp_test_means,
    )
    from sae_core.report.selecting import estimators
    from sae_core.report.workbooks import write_excel, write_ods
    from sae_core.results import Result
    from sae_core.unit_level.ell.estimator import ell
    from sae_core.unit_level.flexible.estimator import flexible_ebp
    from sae_core.unit_level.flexible.results import FlexibleResult
    from sae_core.unit_level.glmm.estimator import ebp_glmm
    from sae_core.unit_level.glmm.results import GlmmResult
    from sae_core.unit_level.m_quantile.estimator import m_quantile
    from sae_core.unit_level.nested_error.eblup import eblup_bhf
    from sae_core.unit_level.nested_error.ebp import ebp
    from sae_core.unit_level.results import (
        CensusResult,
        EbpResult,
        EllResult,
        MQuantileResult,
        NestedErrorResult,
        UnitLevelResult,
    )
else:
    _MODULES = {
        "spatialcor_tests": "area_level.autocorrelation",
        "benchmark": "area_level.benchmarking",
        "compare": "area_level.comparison",
        "fh": "area_level.fh",
        "fh_spacetime": "area_level.fh_spacetime",
        "proximity": "area_level.proximity",
        "AreaLevelResult": "area_level.results",
        "FhResult": "area_level.results",
        "SparseProximity": "area_level.sparse_proximity",
        "step": "area_level.stepwise",
        "area_means": "area_level.tables",
        "combine_data": "area_level.tables",
        "synthetic_country": "datasets.country",
        "direct": "design_based.direct",
        "horvitz_thompson": "design_based.horvitz_thompson",
        "DirectResult": "design_based.result",
        "validate_fh": "diagnostics.area_validation",
        "rank_uncertainty": "diagnostics.ranks",
        "backward_removal": "diagnostics.screening",
        "influence": "diagnostics.screening",
        "lasso": "diagnostics.screening",
        "vif": "diagnostics.screening",
        "vif_removal": "diagnostics.screening",
        "select_model": "diagnostics.selection",
        "validate": "diagnostics.validation",
        "DataError": "errors",
        "FitError": "errors",
        "OptionError": "errors",
        "SaeError": "errors",
        "SaeWarning": "errors",
        "read_boundaries": "files.boundaries",
        "read_table": "files.whole_table",
        "indicator_values": "indicators.evaluation",
        "broad_area_ratio": "indirect.broad_area",
        "broad_area_ratio_from_rate": "indirect.broad_area",
        "composite": "indirect.composite",
        "reallocate_weights": "indirect.reallocation",
        "regression_synthetic": "indirect.regression.linear",
        "logistic_regression": "indirect.regression.logistic",
        "poisson_regression": "indirect.regression.poisson",
        "LogisticResult": "indirect.regression.results",
        "RegressionResult": "indirect.regression.results",
        "CompositeResult": "indirect.results",
        "IndirectResult": "indirect.results",
        "ReallocationResult": "indirect.results",
        "synthetic": "indirect.synthetic",
        "prepare": "preparation.in_memory",
        "compare_plot": "report.comparison_plots",
        "map_plot": "report.maps",
        "plot": "report.plots",
        "ebp_normalityfit": "report.povmap_model_tables",
        "ebp_report_byrank": "report.povmap_model_tables",
        "ebp_reportcoef_table": "report.povmap_model_tables",
        "ebp_compute_cv": "report.povmap_survey_tables",
        "ebp_reportdescriptives": "report.povmap_survey_tables",
        "ebp_test_means": "report.povmap_survey_tables",
        "estimators": "report.selecting",
        "write_excel": "report.workbooks",
        "write_ods": "report.workbooks",
        "Result": "results",
        "ell": "unit_level.ell.estimator",
        "flexible_ebp": "unit_level.flexible.estimator",
        "FlexibleResult": "unit_level.flexible.results",
        "ebp_glmm": "unit_level.glmm.estimator",
        "GlmmResult": "unit_level.glmm.results",
        "m_quantile": "unit_level.m_quantile.estimator",
        "eblup_bhf": "unit_level.nested_error.eblup",
        "ebp": "unit_level.nested_error.ebp",
        "CensusResult": "unit_level.results",
        "EbpResult": "unit_level.results",
        "EllResult": "unit_level.results",
        "MQuantileResult": "unit_level.results",
        "NestedErrorResult": "unit_level.results",
        "UnitLevelResult": "unit_level.results",
    }

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
            return globals()[name]
        # A program may reach a module as `sae_core.errors`, with no import of its own.
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
