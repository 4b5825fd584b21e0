"""The same estimate with another covariance."""

from dataclasses import replace
from typing import Any

from .._design import Design, read_clusters, read_kernel
from .._errors import check_count
from .._estimators.catalogue import choose_vce
from .._estimators.covariance.dependence import KINDS, Dependence
from .._estimators.run import conclude
from .._estimators.specification import EstimatorKeywords, Specification
from .._parallel import check_jobs
from .fitted import FittedModel


def dependence_of(design: Design, cluster: Any, hac: Any) -> Dependence:
    """What `cluster=` or `hac=` says about the rows of a design."""
    if cluster is not None:
        return Dependence(*read_clusters(design, cluster))
    return Dependence() if hac is None else Dependence(kernel=read_kernel(design, hac))


def with_vce(fitted: FittedModel, asked: EstimatorKeywords) -> FittedModel:
    """Of `asked`, only the keywords of the covariance count."""
    old = fitted.estimate.specification
    kind = KINDS.get(str(asked.vce).lower())
    own = {"cluster": old.dependence.clusters, "hac": old.dependence.kernel}
    # A vce that needs clusters or a kernel, and is given none, takes the fit's.
    inherited = {}
    if kind is not None and asked.cluster is None and asked.hac is None and own.get(kind.needs) is not None:
        inherited = {kind.needs: own[kind.needs]}
    changes: dict[str, Any] = {"panel": fitted.design.panel is not None, **inherited}
    specification = replace(
        old,
        vce=choose_vce(old, replace(asked, **changes)),
        reps=Specification.reps if asked.reps is None else check_count("reps", asked.reps, 2),
        n_jobs=None if asked.n_jobs is None else check_jobs(asked.n_jobs),
        seed=check_count("seed", asked.seed, 0),
        dependence=old.dependence if inherited else dependence_of(fitted.design, asked.cluster, asked.hac),
    )
    estimate = conclude(fitted.estimate.solution, specification)
    estimate = replace(estimate, notes=(*estimate.notes, *fitted.sample_notes))
    return replace(fitted, estimate=estimate, seed=specification.seed)
