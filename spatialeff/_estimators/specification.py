"""What the user asked of an estimator, checked and frozen."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

from .._distributions.family import QuantileFamily
from .._distributions.own_reference import OwnReference
from .._typing import Array
from .covariance.dependence import Dependence
from .model.instruments import Endogenous
from .model.scale import ScaleColumns

Family: TypeAlias = QuantileFamily | type[QuantileFamily]


class ContinuousLaw(Protocol):
    """A frozen continuous distribution of scipy, or a law from `spatialeff.distributions`."""

    def ppf(self, q: Any, /) -> Any: ...

    def logpdf(self, x: Any, /) -> Any: ...


EstimatorName = Literal["qml", "ml", "2sls", "gs2sls", "gmm", "np", "vdw", "wil", "tgh", "sas", "l1", "adp"]
Vce = Literal["robust", "eim", "oim", "integral", "bootstrap", "hc3", "hc", "hc1", "cr3", "cr1", "hac"]
StartName = Literal["qml", "2sls", "gmm", "ml", "gs2sls"]
ScoreName = Literal["kernel", "spline"]
Variant = Literal["A", "B", "a", "b"]
Basis = Literal["bounded", "polynomial"]


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimatorKeywords:
    """The keywords of `spregress` that concern the estimator, as they were given. None means not given."""

    est: EstimatorName | Family = "qml"
    panel: bool = False
    errorlag: Any = None
    vce: Vce | None = None
    absorb: Any = None
    cluster: Any = None
    hac: Any = None
    start: Any = None
    max_steps: int | None = None
    score: ScoreName | None = None
    reference: ContinuousLaw | None = None
    bandwidth: float | None = None
    ranks: bool | None = None
    heteroskedastic: bool | str | None = None
    impower: int | None = None
    variant: Variant | None = None
    basis: Basis | None = None
    degree: int | None = None
    reps: int | None = None
    n_jobs: int | None = None
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Specification:
    """Those keywords after `catalogue.specify`: checked, and with their defaults filled in.

    `start` is a name, or the user's (β, λ, ρ). Whoever has the data adds the `scale_columns` of a formula
    in `heteroskedastic`, the `dependence` that `cluster` or `hac` describes, and what is `endogenous`.
    """

    est: str | Family = "qml"
    vce: str = "robust"
    start: str | Array = "qml"
    max_steps: int = 100
    score: str = "kernel"
    reference: OwnReference | None = None
    bandwidth: float | None = None
    ranks: bool = False
    heteroskedastic: bool | str = False
    scale_columns: ScaleColumns | None = None
    dependence: Dependence = field(default_factory=Dependence)
    endogenous: Endogenous | None = None
    impower: int | None = None
    variant: str = "b"
    basis: str = "bounded"
    degree: int = 4
    reps: int = 400
    n_jobs: int | None = None
    seed: int = 0
