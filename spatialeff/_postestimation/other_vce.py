"""The same estimate with another covariance."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._design import Design, read_clusters, read_kernel
from .._errors import check_count
from .._estimators.catalogue import choose_vce
from .._estimators.covariance.dependence import KINDS, Dependence
from .._estimators.run import conclude
from .._estimators.specification import EstimatorKeywords, Specification
from .._parallel import check_jobs
from .fitted import FittedModel
from .sample_notes import check_sample, with_notes

BY_UNIT = object()  # a value of `cluster`: a panel's units

Keywords = TypeVar("Keywords", bound=EstimatorKeywords)


def with_panel_clusters(keywords: Keywords) -> Keywords:
    """Cluster a panel by unit, unless the keywords say otherwise or ask for plain Gaussian ML."""
    if not keywords.panel or keywords.cluster is not None or keywords.hac is not None:
        return keywords
    gaussian = isinstance(keywords.est, str) and keywords.est.lower() in ("qml", "ml")
    plain = (
        gaussian and not isinstance(keywords.heteroskedastic, str) and not np.any(keywords.heteroskedastic)
    )
    clustered = not plain if keywords.vce is None else str(keywords.vce).lower() in ("cr1", "cr3")
    return replace(keywords, cluster=BY_UNIT) if clustered else keywords


def dependence_of(design: Design, cluster: Any, hac: Any) -> Dependence:
    """What `cluster=` or `hac=` says about the rows of a design. A panel's kernel joins whole units."""
    panel = design.panel
    if panel is not None and (cluster is BY_UNIT or hac is not None):
        name = "unit" if panel.units.name is None else str(panel.units.name)
        return Dependence(panel.unit, name, None if hac is None else read_kernel(design, hac))
    if cluster is not None:
        return Dependence(*read_clusters(design, cluster))
    return Dependence() if hac is None else Dependence(kernel=read_kernel(design, hac))


def with_vce(fitted: FittedModel, asked: EstimatorKeywords) -> FittedModel:
    """Of `asked`, only the keywords of the covariance count."""
    old = fitted.estimate.specification
    kind = KINDS.get(str(asked.vce).lower())
    kernel = old.dependence.kernel
    own = {"cluster": old.dependence.clusters if kernel is None else None, "hac": kernel}
    # A vce that needs clusters or a kernel, and is given none, takes the fit's.
    inherited = {}
    if kind is not None and asked.cluster is None and asked.hac is None and own.get(kind.needs) is not None:
        inherited = {kind.needs: own[kind.needs]}
    model: dict[str, Any] = {"est": old.est, "heteroskedastic": old.heteroskedastic, **inherited}
    absorb = True if fitted.is_absorbed else None
    asked = with_panel_clusters(replace(asked, panel=fitted.design.panel is not None, absorb=absorb, **model))
    specification = replace(
        old,
        vce=choose_vce(old, asked),
        reps=Specification.reps if asked.reps is None else check_count("reps", asked.reps, 2),
        n_jobs=None if asked.n_jobs is None else check_jobs(asked.n_jobs),
        seed=check_count("seed", asked.seed, 0),
        dependence=old.dependence if inherited else dependence_of(fitted.design, asked.cluster, asked.hac),
    )
    notes = check_sample(fitted.design, fitted.problem, specification, fitted.sample_notes)
    estimate = with_notes(conclude(fitted.estimate.solution, specification), notes)
    return replace(fitted, estimate=estimate, seed=specification.seed, sample_notes=notes)
