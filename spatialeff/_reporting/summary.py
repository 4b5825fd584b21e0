"""The Stata-like table of one fit, as text and as HTML."""

import numpy as np

from .._design import FixedEffects, is_nested
from .._estimators.model.scale import FittedScale
from .._postestimation.fitted import FittedModel
from .._postestimation.instrument_tests import instrument_statistics, many_instruments, weak_instruments
from .._postestimation.self_check import median_claim, self_check
from .._postestimation.wald import model_test, spatial_test
from .factor_rows import dummies
from .fit_numbers import FitNumbers
from .likelihoods import likelihood_flaw
from .markup import html_block, html_text, one_line
from .term_names import selected
from .text_layout import in_words, ruled_table, wrapped

_WIDTH = 78
_NAMED_HIDDEN = 6


class Summary:
    """The table of a fit. It prints as text, and renders as HTML in Jupyter.

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> "Pseudo R2" in str(spregress("CRIME ~ INC + HOVAL", data=df, W=w).summary())
    True
    """

    def __init__(self, fit: FitNumbers, alpha: float, keep: object = None, drop: object = None) -> None:
        fitted = fit._fitted
        shown = selected(list(fitted.terms), keep, drop)
        ratio = "t" if np.isfinite(fitted.estimate.df) else "z"
        self._header = [
            "",
            "Coef.",
            "Std. err.",
            ratio,
            f"P>|{ratio}|",
            f"[{100 * (1 - alpha):g}% conf.",
            "interval]",
        ]
        self._blocks = _blocks(fit, alpha, shown)
        self._title = f"{_model_name(fitted)}: {fitted.estimate.title}"
        self._facts = [(name, one_line(value)) for name, value in _facts(fitted) + _hidden(fitted, shown)]
        self._statistics = _statistics(fit)
        self._notes = [one_line(note) for note in _notes(fitted)]

    def __repr__(self) -> str:
        table = ruled_table([[self._header], *self._blocks], _WIDTH)
        size = len(table[0])
        out = [self._title, "", *_text_facts(self._facts, size), *table]
        out += _text_facts(self._statistics, size)
        out += [wrapped(note, size, "Note: ") for note in self._notes]
        return "\n".join(line.rstrip() for line in out)

    def _repr_html_(self) -> str:
        header = "".join(f"<th>{html_text(cell)}</th>" for cell in self._header)
        bodies = ["<tbody>" + "\n".join(map(_html_row, block)) + "</tbody>" for block in self._blocks]
        parts = [
            f"<p><strong>{html_text(self._title)}</strong></p>",
            _html_facts(self._facts),
            f'<table class="ruled"><thead><tr>{header}</tr></thead>',
            *bodies,
            "</table>",
            _html_facts(self._statistics),
        ]
        return html_block(parts, [f"Note: {note}" for note in self._notes])


def _text_facts(pairs: list[tuple[str, str]], size: int) -> list[str]:
    indent = max(len(name) for name, _ in pairs) + 2
    return [wrapped(value, size, name.ljust(indent)) for name, value in pairs]


def _html_row(row: list[str] | tuple[str, ...]) -> str:
    cells = "".join(f"<td>{html_text(cell)}</td>" for cell in row[1:])
    return f'<tr><th class="name" scope="row">{html_text(row[0])}</th>{cells}</tr>'


def _html_facts(pairs: list[tuple[str, str]]) -> str:
    return '<table class="facts"><tbody>' + "\n".join(map(_html_row, pairs)) + "</tbody></table>"


def _model_name(fitted: FittedModel) -> str:
    lags = (fitted.lag is not None, bool(fitted.design.lagged), fitted.error is not None)
    name = {
        (False, False, False): "linear model",
        (True, False, False): "spatial lag model",
        (False, True, False): "model with lagged regressors",
        (False, False, True): "spatial error model",
        (True, True, False): "spatial Durbin model",
        (True, False, True): "spatial lag and error model",
        (False, True, True): "spatial Durbin error model",
        (True, True, True): "general nesting spatial model",
    }[lags]
    if fitted.design.has_random_effects:
        return f"Random-effects {name}"
    return name[0].upper() + name[1:] if fitted.design.effects is None else f"Fixed-effects {name}"


def _facts(fitted: FittedModel) -> list[tuple[str, str]]:
    design, estimate = fitted.design, fitted.estimate
    facts = [("Formula", design.formula), ("Observations", f"{len(design.y):,}"), *design.facts]
    if design.effects is not None:
        facts.insert(2, ("Fixed effects", _effects(fitted, design.effects)))
    if design.has_random_effects:
        facts.insert(2, ("Random effects", "individual" + ", through the error lag" * fitted.sarpanel))
    if estimate.route:
        facts.append(("Route", estimate.route))
    if estimate.scale is not None:
        facts.append(("Scale", _scale(estimate.scale, estimate.specification.heteroskedastic)))
    steps = f" after {estimate.n_steps} step{'s' * (estimate.n_steps > 1)}" if estimate.n_steps else ""
    return [
        *facts,
        ("Standard errors", estimate.vce_description),
        ("Converged", f"yes{steps}" if estimate.converged else f"NO{steps}"),
    ]


def _hidden(fitted: FittedModel, shown: list[str]) -> list[tuple[str, str]]:
    """The fact that names the terms left out of the table, with a factor's dummies counted together."""
    hidden, names = [term for term in fitted.terms if term not in shown], []
    for factor, terms in dummies(fitted.design).items():
        if len(left_out := set(terms) & set(hidden)) > 1:
            names.append(f"{len(left_out):,} dummies for {factor}")
            hidden = [term for term in hidden if term not in left_out]
    if len(hidden) > _NAMED_HIDDEN:
        hidden[_NAMED_HIDDEN - 1 :] = [f"{len(hidden) - _NAMED_HIDDEN + 1:,} other terms"]
    return [("Not shown", in_words(hidden + names))] if hidden or names else []


def _effects(fitted: FittedModel, effects: FixedEffects) -> str:
    """The factors, with the levels of those in `absorb=`, and which of them are nested in the clusters."""
    own, dependence = (
        (fitted.design.panel.effects if fitted.design.panel else ()),
        fitted.estimate.specification.dependence,
    )
    names = [f.name if f.name in own else f"{f.name} ({len(f.labels):,} levels)" for f in effects.factors]
    if dependence.clusters is None or dependence.kernel is not None:
        return in_words(names)
    nested = [f.name for f in effects.factors if is_nested(f.codes, dependence.clusters)]
    return in_words(names) + (f"; nested in the clusters: {', '.join(nested)}" if nested else "")


def _scale(scale: FittedScale, formula: bool | str) -> str:
    """How the errors' scale was modelled, and its range."""
    relative = scale.relative()
    how = (
        f"log-linear in {formula}"
        if isinstance(formula, str)
        else "automatic, from the regressors and weights"
    )
    return f"{how}; {relative.min():.2f} to {relative.max():.2f} times its geometric mean"


def _number(value: float) -> str:
    """Seven significant digits at most, in a column about as wide as Stata's."""
    if np.isnan(value):
        return "."
    if value != 0 and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.3e}"
    return f"{value:.{7 - len(str(int(abs(value))).lstrip('0'))}f}"


def _blocks(fit: FitNumbers, alpha: float, shown: list[str]) -> list[list[list[str]]]:
    """The rows of the regressors, of the spatial terms, and of the error law."""
    rows = [
        [one_line(term), _number(b), _number(se), f"{z:.2f}", f"{p:.3f}", _number(low), _number(high)]
        for term, b, se, z, p, low, high in fit.tidy(alpha=alpha).loc[shown].itertuples()
    ]
    law = [
        [one_line(name), _number(b), _number(se), "", "", "", ""]
        for name, b, se in fit.error_params.itertuples()
    ]
    spatial = fit._fitted.terms[len(fit._fitted.beta) - len(fit._fitted.design.lagged) :]
    blocks = [[row for term, row in zip(shown, rows, strict=True) if (term in spatial) == s] for s in (0, 1)]
    return [block for block in (*blocks, law) if block]


def _statistics(fit: FitNumbers) -> list[tuple[str, str]]:
    fitted = fit._fitted
    found = [("Pseudo R2" if fitted.design.effects is None else "Pseudo R2 (within)", f"{fit.pseudo_r2:.4f}")]
    if np.isfinite(fit.llf):
        flaw = likelihood_flaw(fitted)
        found.append(("Log-likelihood", f"{fit.llf:.5f}" + f" (not comparable: {flaw})" * bool(flaw)))
    if np.isfinite(fit.aic):
        found.append(("AIC, BIC", f"{fit.aic:.2f}, {fit.bic:.2f}"))
    tests = {"Wald test of the model": model_test(fitted), "Wald test of spatial terms": spatial_test(fitted)}
    found += [(name, test.outcome) for name, test in tests.items() if test is not None]
    return found + instrument_statistics(fitted)


def _notes(fitted: FittedModel) -> list[str]:
    """The gravest first: faults of the data and of the fit, then doubts about it, then how to read it."""
    design, estimate, median = fitted.design, fitted.estimate, median_claim(fitted)
    asides = design.effects.notes() if design.effects else []
    later = (*asides, *fitted.sample_notes) if estimate.converged else asides
    faults = [note for note in (*design.notes, *estimate.notes) if note not in later]
    doubts = [finding.text for finding in self_check(fitted).caveats]
    doubts += [caveat.text for caveat in estimate.caveats]
    if design.instrumented is not None:
        held = in_words([design.names[position] for position in design.instrumented.positions])
        doubts.append(
            f"Effects, predictions and the pseudo R2 take {held} as set from outside, with no feedback from "
            "the response."
        )
    notes = [
        *faults,
        *weak_instruments(fitted),
        *many_instruments(fitted),
        *doubts,
        *fitted.sample_notes,
        *([median.text] if median else []),
    ]
    return list(dict.fromkeys(notes + [note for note in asides if note in design.notes]))
