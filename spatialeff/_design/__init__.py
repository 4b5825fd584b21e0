"""From a formula, a frame and weights to aligned, checked arrays.

Start at `build`, which calls the rest in order, and at `design`, which holds the result.

The formula    formulaic_api (parsing), terms (terms to columns), expression (the Python in a term),
               factors (numbers or categories), endogenous (instruments in brackets),
               learnt_formula (what is kept for predictions)
The data       frame (any frame to plain columns), text_numbers, dates, row_keys (each row's unit and
               period), complete_cases (missing values), time_lags (L(x)), absorbed (fixed effects)
The weights    weights_arguments, matching (rows to units), id_lookup, locations (matching by geometry),
               alignment (order, subset, normalise), period_blocks (the same for each period of a panel)
The errors     clusters, hac_kernel, snapshot (the frame, kept for those two)
Checks         identification, collinearity, known_biases
After the fit  new_data and weights_scale (predictions), variable_changes and derivative (effects)
"""

from .absorbed import EffectFactor, FixedEffects, is_nested
from .build import build_design
from .clusters import read_clusters
from .design import Design, LaggedColumn, Panel
from .endogenous import has_bracket
from .hac_kernel import read_kernel
from .weights_arguments import listed_weights

__all__ = [
    "Design",
    "EffectFactor",
    "FixedEffects",
    "LaggedColumn",
    "Panel",
    "build_design",
    "has_bracket",
    "is_nested",
    "listed_weights",
    "read_clusters",
    "read_kernel",
]
