"""Simulate data from the spatial lag model, and study the estimators by Monte Carlo.

`ERROR_LAWS` names the error laws of the papers' simulations.

Examples
--------
>>> from spatialeff import simulation
>>> simulation.ERROR_LAWS[:6]
('normal', 'laplace', 'logistic', 't2', 'lognormal', 'bimodal')
"""

from ._simulation import laws as _laws
from ._simulation.generate import design_weights, simulate
from ._simulation.study import study
from ._simulation.study_plot import plot

ERROR_LAWS = tuple(_laws.LAWS)

__all__ = ["ERROR_LAWS", "design_weights", "plot", "simulate", "study"]
