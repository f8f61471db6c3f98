"""The named options of `fh`, and the one table of which of them go together."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

from sae_core.area_level.models.variance_methods import VarianceMethodName
from sae_core.errors import OptionError, listing
from sae_core.options import one_of

RobustMethodName = Literal["reblup", "reblupbc"]
MethodName = Literal[VarianceMethodName, RobustMethodName, "me", "hb"]
CorrelationName = Literal["no", "spatial", "bym2"]
LikelihoodName = Literal["normal", "binomial"]
TransformationName = Literal["no", "log", "arcsin", "logit"]
BackTransformationName = Literal["naive", "bc", "bc_crude", "bc_sm"]
JackknifeName = Literal["jackknife", "weighted_jackknife"]
SpatialBootstrapName = Literal[
    "spatialparboot", "spatialparbootbc", "spatialnonparboot", "spatialnonparbootbc"
]
MseTypeName = Literal[
    "analytical", JackknifeName, "boot", "pseudo", SpatialBootstrapName, "posterior"
]
LimitsName = Literal["normal", "bootstrap"]

_VARIANCE_METHODS: tuple[MethodName, ...] = get_args(VarianceMethodName)
_ROBUST_METHODS: tuple[MethodName, ...] = get_args(RobustMethodName)
_JACKKNIVES: tuple[MseTypeName, ...] = get_args(JackknifeName)
_SPATIAL_BOOTSTRAPS: tuple[MseTypeName, ...] = get_args(SpatialBootstrapName)


@dataclass(frozen=True, kw_only=True)
class Combination:
    """Options that make a model, and the types of MSE that it has, the default first."""

    methods: tuple[MethodName, ...]
    correlation: CorrelationName = "no"
    transformation: TransformationName = "no"
    backtransformation: BackTransformationName | None = None
    mse_types: tuple[MseTypeName, ...]


COMBINATIONS = (
    Combination(methods=_VARIANCE_METHODS, mse_types=("analytical", "boot", *_JACKKNIVES)),
    Combination(
        methods=_VARIANCE_METHODS,
        transformation="log",
        backtransformation="bc_crude",
        mse_types=("analytical",),
    ),
    Combination(
        methods=("ml",), transformation="log", backtransformation="bc_sm", mse_types=("analytical",)
    ),
    Combination(
        methods=_VARIANCE_METHODS,
        transformation="arcsin",
        backtransformation="naive",
        mse_types=("boot", *_JACKKNIVES),
    ),
    Combination(
        methods=_VARIANCE_METHODS,
        transformation="arcsin",
        backtransformation="bc",
        mse_types=("boot",),
    ),
    Combination(
        methods=_VARIANCE_METHODS,
        transformation="logit",
        backtransformation="naive",
        mse_types=("boot",),
    ),
    Combination(
        methods=_VARIANCE_METHODS,
        transformation="logit",
        backtransformation="bc",
        mse_types=("boot",),
    ),
    Combination(
        methods=("reml", "ml"),
        correlation="spatial",
        mse_types=("analytical", *_SPATIAL_BOOTSTRAPS),
    ),
    Combination(methods=_ROBUST_METHODS, mse_types=("pseudo", "boot")),
    Combination(methods=_ROBUST_METHODS, correlation="spatial", mse_types=("pseudo", "boot")),
    Combination(methods=("me",), mse_types=("jackknife",)),
    Combination(methods=("hb",), mse_types=("posterior",)),
    Combination(methods=("hb",), correlation="bym2", mse_types=("posterior",)),
)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The options of a call that name its model, in their own spelling."""

    method: MethodName
    correlation: CorrelationName
    transformation: TransformationName
    backtransformation: BackTransformationName | None

    @classmethod
    def of(
        cls,
        *,
        method: MethodName,
        correlation: CorrelationName,
        transformation: TransformationName,
        backtransformation: BackTransformationName | None,
    ) -> Self:
        """Accept R's spellings too, and refuse options that no row of the table has together."""
        if backtransformation:
            backtransformation = one_of(
                "backtransformation", backtransformation, BackTransformationName
            )
        options = cls(
            method=one_of("method", method, MethodName),
            correlation=one_of("correlation", correlation, CorrelationName),
            transformation=one_of("transformation", transformation, TransformationName),
            backtransformation=backtransformation,
        )
        options._combination()
        return options

    def _in_words(self) -> str:
        return (
            f"method={self.method!r}, correlation={self.correlation!r} and "
            f"transformation={self.transformation!r}"
        )

    def _combination(self) -> Combination:
        rows = [
            row
            for row in COMBINATIONS
            if self.method in row.methods
            and row.correlation == self.correlation
            and row.transformation == self.transformation
        ]
        if not rows:
            advice = "Transformations go with the plain model only."
            if self.is_bayesian or self.correlation == "bym2":
                advice = (
                    "method='hb' takes correlation='bym2', which no other does, and for shares "
                    "likelihood='binomial' in place of a transformation."
                )
            raise OptionError(f"No model has {self._in_words()}. {advice}")
        for row in rows:
            if row.backtransformation == self.backtransformation:
                return row
        allowed = listing(row.backtransformation for row in rows)
        raise OptionError(f"With {self._in_words()}, backtransformation must be {allowed}.")

    @property
    def default_mse_type(self) -> MseTypeName:
        """The first in the model's row."""
        return self._combination().mse_types[0]

    def require_mse_type(self, mse_type: MseTypeName) -> None:
        """Refuse a type of MSE that the model does not have."""
        allowed = self._combination().mse_types
        if mse_type not in allowed:
            raise OptionError(
                f"With {self._in_words()}, mse_type must be one of {listing(allowed)}, not "
                f"{mse_type!r}."
            )

    @property
    def is_robust(self) -> bool:
        """Whether the method bounds each area's influence."""
        return self.method in _ROBUST_METHODS

    @property
    def is_spatial(self) -> bool:
        """Whether the effects of neighbours are correlated."""
        return self.correlation != "no"

    @property
    def is_bayesian(self) -> bool:
        """Whether the variance between areas is integrated over, and not estimated."""
        return self.method == "hb"

    @property
    def is_eblup(self) -> bool:
        """Whether the model is the basic or the spatial one, which have an analytical MSE."""
        return self.method in _VARIANCE_METHODS

    @property
    def is_basic(self) -> bool:
        """Whether the model is that of Fay and Herriot themselves, on any scale."""
        return self.is_eblup and not self.is_spatial
