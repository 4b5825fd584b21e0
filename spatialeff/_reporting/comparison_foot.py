"""The rows at the foot of a table of fits, with the marks and notes that keep them from misleading."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._postestimation.fitted import FittedModel
from .._postestimation.self_check import allows_any_variances
from .._results import Fit
from .comparison_formats import Row, number_text
from .comparison_keywords import DIGITS, STATISTICS, ComparisonSettings
from .comparison_notes import grouped, joined
from .efficiency import (
    MOST_TESTED_ROWS,
    has_noisy_determinant,
    hausman_p_value,
    mean_variance_ratio,
    relative_efficiency,
    same_assumptions,
    slopes,
    why_incomparable,
)
from .factor_rows import factor_rows, factor_title, terms_behind_effects
from .likelihoods import likelihood_doubts
from .markup import one_line

_MARKS = _ASSUMES, _DIFFERS, _LIKELIHOOD = "†", "‡", "§"
_HAUSMAN_LEVEL = 0.05


class Foot:
    """The `rows` under the estimates, and their `notes`. The `legends` are those that explain a mark.

    `estimates` has a frame for each (effect, term) shown, with a row for each fit.
    """

    def __init__(
        self,
        fits: Mapping[Any, Fit],
        settings: ComparisonSettings,
        estimates: Mapping[tuple[str, str], pd.DataFrame],
    ) -> None:
        self._fits, self._settings, self._estimates = fits, settings, estimates
        self._fitted = {name: fit._fitted for name, fit in fits.items()}
        self._base = self._fitted[settings.baseline]
        self._digits = DIGITS if settings.digits is None else settings.digits
        self._shown = {term for _, term in estimates}
        if settings.effects:
            rows, self._shown = self._shown, set()
            for fitted in self._fitted.values():
                self._shown.update(fitted.terms[fitted.lambdas])
                self._shown.update(terms_behind_effects(fitted.design, rows, settings.by))
        self.notes: list[str] = []
        self.rows = self._rows()
        marks = {mark for row in self.rows for _, mark in row.cells}
        self.legends = [note for note in self.notes if note[0] in marks]
        self.notes = [note for note in self.notes if note[0] in marks or note[0] not in _MARKS]

    def _rows(self) -> list[Row]:
        """What the models hold comes first, and then the statistics. A user's row replaces its namesake."""
        settings, rows = self._settings, []
        factors: dict[str, list[Any]] = factor_rows(
            [own.design for own in self._fitted.values()], self._shown
        )
        for column, own in enumerate(self._fitted.values()):
            if own.design.has_random_effects:
                cells = factors.setdefault("individual", [False] * len(self._fitted))
                cells[column] = "random" + " (sarpanel)" * own.sarpanel
        for name, has in factors.items():
            rows.append(self._row(f"{settings.label(name) or factor_title(name)} effects", has))
        last = [self._row("Std. errors", [self._assumes(own) for own in self._fitted.values()])]
        if any(own.estimate.specification.heteroskedastic for own in self._fitted.values()):
            last.insert(0, self._row("Variances", [self._variances(own) for own in self._fitted.values()]))
        likelihood_marks, likelihood_notes = self._likelihood_marks()
        for name in settings.stats:
            if name == "relative_efficiency":
                values, marks = self._efficiency()
            else:
                values = [getattr(fit, name) for fit in self._fits.values()]
                marks = likelihood_marks if name in ("llf", "aic", "bic") else [""] * len(values)
            texts = [self._text(value) for value in values]
            cells = [(text, mark if text else "") for text, mark in zip(texts, marks, strict=True)]
            last.append(Row(STATISTICS[name], cells))
        self.notes += likelihood_notes
        given = {label: self._row(label, values or []) for label, values in settings.rows.items()}
        rows, last = ([given.pop(row.label, row) for row in part] for part in (rows, last))
        return [row for row in (*rows, *given.values(), *last) if row.cells]

    def _assumes(self, fitted: FittedModel) -> str:
        dependence = fitted.estimate.specification.dependence
        if dependence.kernel is not None or not dependence.count:
            return fitted.estimate.assumes
        name = self._settings.label(dependence.name) or dependence.name
        return f"clustered by {name}, {dependence.count:,} clusters"

    def _variances(self, fitted: FittedModel) -> str:
        """What the estimate takes the errors' variances to be."""
        if isinstance(formula := fitted.estimate.specification.heteroskedastic, str):
            return f"scale on {self._settings.label(formula) or formula}"
        if fitted.estimate.scale is not None:
            return "automatic scale"
        return "unequal" if allows_any_variances(fitted) else "equal"

    def _row(self, label: str, values: list[Any]) -> Row:
        words = any(isinstance(value, bool) or not isinstance(value, Real | None) for value in values)
        return Row(one_line(label), [(self._text(value), "") for value in values], words=words)

    def _text(self, value: object) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, Real):
            return number_text(float(value), ",.0f" if isinstance(value, Integral) else f".{self._digits}f")
        return "" if value is None or value is pd.NA else one_line(value)

    def _likelihood_marks(self) -> tuple[list[str], list[str]]:
        """A mark for each column, and the note on them."""
        names = list(map(str, self._fits))
        if not (asked := {"llf", "aic", "bic"} & set(self._settings.stats)):
            return [""] * len(names), []
        pairs = list(zip(names, self._fitted.values(), strict=True))
        doubts = likelihood_doubts(pairs, list(self._fits).index(self._settings.baseline))
        printed = [any(np.isfinite(getattr(fit, name)) for name in asked) for fit in self._fits.values()]
        doubts = [doubt * shown for doubt, shown in zip(doubts, printed, strict=True)]
        groups = grouped(zip(names, doubts, strict=True))
        reasons = "; ".join(f"{why} (in {who})" for why, who in groups.items())
        notes = [f"{_LIKELIHOOD} The likelihood is not comparable: {reasons}."] * bool(reasons)
        if lacking := [name for name, own in pairs if not np.isfinite(own.estimate.llf)]:
            notes.append(f"There is no likelihood for {joined(lacking)}.")
        return [_LIKELIHOOD * bool(doubt) for doubt in doubts], notes

    def _efficiency(self) -> tuple[list[float], list[str]]:
        """Each fit's figure for the rows shown, and its mark."""
        baseline, every = self._settings.baseline, slopes(self._base)
        terms = [term for term in every if term in self._shown] or list(every)
        values = dict.fromkeys(self._fits, np.nan)
        incomparable = {name: why_incomparable(own, self._base, terms) for name, own in self._fitted.items()}
        comparable = [name for name in self._fits if not incomparable[name]]
        averaged = []
        if self._settings.effects:  # their joint covariance is singular, as the total is a sum
            errors = np.array([numbers["std_error"] for numbers in self._estimates.values()])
            errors = errors[errors[:, list(self._fits).index(baseline)] > 0]
            with np.errstate(all="ignore"):
                precision = dict(zip(self._fits, -2 * np.log(errors).sum(0) / len(errors), strict=True))
                values |= {name: np.exp(precision[name] - precision[baseline]) for name in comparable}
            scope = ", over the effects shown"
        else:
            for name in comparable:
                own = self._fitted[name]
                noisy = has_noisy_determinant(own) or has_noisy_determinant(self._base)
                values[name] = (mean_variance_ratio if noisy else relative_efficiency)(own, self._base, terms)
                averaged += [name] * (noisy and own is not self._base and len(terms) > 1)
            scope = ", over the coefficients shown" if len(terms) < len(every) else ""
            scope = scope if self._shown & set(every) else ", over the coefficients not shown"
        notes = [f"Efficiency is relative to {baseline}{scope}."] * bool(comparable)
        if averaged:
            which = "It" if len(averaged) == len(comparable) - 1 else f"For {joined(averaged)} it"
            notes.append(f"{which} is the geometric mean of the ratios of variances.")
        others = [name for name in comparable if self._fitted[name] is not self._base]
        marks = {name: _ASSUMES for name in others if not same_assumptions(self._fitted[name], self._base)}
        if marks:
            notes.append(
                f"{_ASSUMES} The standard errors rest on other assumptions than those of {baseline}, so the "
                "ratio is not one of efficiency alone."
            )
        differing, tests = self._hausman([name for name in others if name not in marks], terms)
        marks |= dict.fromkeys(differing, _DIFFERS)
        reasons = grouped((str(name), reason or "") for name, reason in incomparable.items())
        for why, who in reasons.items():
            tests.append(f"No relative efficiency for {who} against {baseline}: {why}.")
        self.notes += notes + tests
        return list(values.values()), [marks.get(name, "") for name in self._fits]

    def _hausman(self, names: list[Any], terms: list[str]) -> tuple[list[Any], list[str]]:
        """Those of the columns whose estimates differ from the baseline's, and the notes on the tests."""
        baseline = self._settings.baseline
        if names and len(self._base.design.y) > MOST_TESTED_ROWS:
            return [], ["With so many rows, no Hausman test was run of whether the estimates differ."]
        found = {name: hausman_p_value(self._fitted[name], self._base, terms) for name in names}
        differing, notes = [name for name, p in found.items() if p < _HAUSMAN_LEVEL], []
        if differing:
            texts = ["p<0.001" if found[name] < 0.001 else f"p={found[name]:.3f}" for name in differing]
            levels = grouped(zip(map(str, differing), texts, strict=True))
            listed = "; ".join(f"{who}: {p}" for p, who in levels.items())
            notes.append(
                f"{_DIFFERS} Differs from {baseline} by the Hausman test ({listed}), so the two may not "
                "estimate the same thing."
            )
        if untested := [str(name) for name, p in found.items() if np.isnan(p)]:
            notes.append(f"No Hausman test against {baseline} is possible for {joined(untested)}.")
        return differing, notes
