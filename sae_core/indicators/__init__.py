"""Each indicator, declared once, and its value on a set of incomes."""

from sae_core.indicators.catalogue import (
    ADDITIVE,
    INDICATORS,
    RANKED,
    STANDARD,
    Indicator,
    select,
    value_range,
)
from sae_core.indicators.custom import CustomIndicator, custom_indicators
from sae_core.indicators.evaluation import by_group, indicator_values, step_quantile

__all__ = [
    "ADDITIVE",
    "INDICATORS",
    "RANKED",
    "STANDARD",
    "CustomIndicator",
    "Indicator",
    "by_group",
    "custom_indicators",
    "indicator_values",
    "select",
    "step_quantile",
    "value_range",
]
