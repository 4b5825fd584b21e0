"""The estimators of a study: their keywords, checked once and then applied to the simulated columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from .._commands.compare_estimators import named_estimators
from .._commands.fitting import specification_of
from .._design import build_design
from .._errors import SpatialEffError, first_few
from .._estimators.covariance.dependence import Dependence
from .._estimators.model.scale import ScaleColumns
from .._estimators.specification import EstimatorKeywords, Specification


class Candidate(NamedTuple):
    """One estimator of a study."""

    specification: Specification
    errorlag: bool  # whether it fits the study's error lag
    cluster: str | None  # a simulated column

    def on(self, frame: pd.DataFrame) -> "Candidate":
        """With its clusters and the columns of its scale formula, which are the same in every sample."""
        specification = self.specification
        if self.cluster is not None:
            if not isinstance(self.cluster, str) or self.cluster not in frame:
                raise SpatialEffError(
                    f"In a study, cluster= names one of the simulated columns, {first_few(frame.columns)}. "
                    "Give the study clusters=, and the estimator cluster='cluster'."
                )
            dependence = Dependence(pd.factorize(frame[self.cluster])[0], self.cluster)
            specification = replace(specification, dependence=dependence)
        if isinstance(formula := specification.heteroskedastic, str):
            data = frame.reset_index(drop=True).assign(y=range(len(frame)))
            design = build_design(f"y ~ {formula.strip().removeprefix('~')}", data, missing="raise")
            first = int(design.intercept)
            columns = ScaleColumns(design.names[first:], design.X[design.rows, first:])
            specification = replace(specification, scale_columns=columns)
        return self._replace(specification=specification)


def candidates(est: Any) -> dict[Any, Candidate]:
    """By name, from a study's `est`."""
    lagged = {}
    if isinstance(est, Mapping):
        keywords = {name: dict(own) for name, own in est.items() if isinstance(own, Mapping)}
        lagged = {name: own.pop("errorlag", False) for name, own in keywords.items()}
        est = {**est, **keywords}
    if not all(isinstance(flag, bool) for flag in lagged.values()):
        raise SpatialEffError(
            "In a study, an estimator's errorlag is True or False. Give its weights to the study's errorlag=."
        )
    found = {}
    for name, own in named_estimators(est).items():
        own.pop("progress", None)
        specification = specification_of(EstimatorKeywords(**own, errorlag=lagged.get(name) or None))
        if not isinstance(own.get("start"), str | None):
            raise SpatialEffError(
                "A fit cannot start a study's many samples. Use start='qml', '2sls' or 'gmm'."
            )
        if own.get("hac") is not None:
            raise SpatialEffError("A study has no hac=. Use cluster=, or fit the samples of simulate().")
        found[name] = Candidate(specification, lagged.get(name, False), own.get("cluster"))
    return found
