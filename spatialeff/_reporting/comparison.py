"""Fits side by side."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._errors import check_flag
from .._postestimation.effects import impacts
from .._results import Fit
from .comparison_foot import Foot
from .comparison_formats import FormattedComparison, Row, Section, number_text
from .comparison_keywords import (
    DIGITS,
    STATISTICS,
    ComparisonSettings,
    Effect,
    Statistic,
    check_label,
    check_settings,
    named_fits,
    one_positional,
)
from .comparison_notes import caveat_notes, joined, location_notes, model_notes
from .efficiency import relative_efficiency, why_incomparable
from .factor_rows import dummies
from .interval_plots import plot_side_by_side
from .latex_table import latex_table
from .markup import one_line
from .term_names import selected

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@one_positional("compare takes its fits in one list or dict, as in compare([a, b]), and options by name.")
def compare(
    fits: Mapping[Any, Fit] | Sequence[Fit] | Fit,
    *,
    baseline: Hashable | Fit | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    z: bool = False,
    stars: bool | float | Sequence[float] = True,
    effects: bool | Effect | Sequence[Effect] = False,
    by: Literal["term", "variable"] = "term",
    stats: Statistic | Sequence[Statistic] = ("nobs", "relative_efficiency"),
    rows: Mapping[str, Any] | None = None,
    notes: str | Sequence[str] | bool | None = None,
) -> "Comparison":
    """Set fits side by side, with standard errors, stars and their relative efficiency.

    Parameters
    ----------
    fits : dict or list of Fit
        A dict's keys name the columns. The columns of a list are named after the estimators.
    baseline : column name or Fit, optional
        The fit against which efficiency is measured. By default, the first.
    labels : dict, optional
        Names to show in place of terms, the response, the clusters' column, or factors, as in
        "State effects".
    digits : int, optional
        Decimal places. By default 3, and more in a row whose standard errors would print as zero.
    keep, drop : str or list of str, optional
        The terms to show, in this order, and those to leave out. ``*`` stands for any text.
    z : bool
        Add z statistics, in brackets.
    stars : bool or list of float
        The p-values below which a star is added. True means 0.05, 0.01 and 0.001.
    effects : bool, str or list of str
        Show effects in place of coefficients: any of "direct", "indirect" and "total", or True for all.
    by : {"term", "variable"}
        Whose effects are shown, as in `Fit.impacts`.
    stats : str or list of str
        The rows at the foot, from "nobs", "llf", "aic", "bic", "pseudo_r2" and "relative_efficiency".
    rows : dict, optional
        Further rows, from each label to its cells: a list, a dict by column name, or one value for all.
        The label of a row at the foot replaces that row, or with None removes it.
    notes : str, list of str or False, optional
        Further notes, which come first. False leaves only the legends of the parentheses, stars and marks.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from spatialeff import compare, datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> fits = {est: spregress("CRIME ~ INC + HOVAL", data=df, W=w, est=est) for est in ("ml", "2sls")}
    >>> table = compare(fits, drop="Intercept", labels={"INC": "Income"})
    >>> table.to_frame(formatted=True).loc["Income", "ml"].tolist()
    ['-1.049**', '(0.330)']
    """
    named = named_fits(fits)
    settings = check_settings(
        named,
        baseline=baseline,
        labels=labels,
        digits=digits,
        keep=keep,
        drop=drop,
        z=z,
        stars=stars,
        effects=effects,
        by=by,
        stats=stats,
        rows=rows,
        notes=notes,
    )
    return Comparison(named, settings)


class Comparison:
    """A table of fits, as `compare` returns it. It prints as text, and renders as HTML in Jupyter.

    Attributes
    ----------
    fits : dict
        The fits, by column name.
    relative_efficiency : Series
        (det V_baseline / det V)^(1/K) over the K coefficients other than the intercept, by column name.
        It is NaN for a fit of another sample or model than the baseline's, and a note says so.
        Where rows are hidden, the table prints the figure for the rows shown instead.

    Examples
    --------
    >>> from spatialeff import compare, datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> table = compare([spregress("CRIME ~ INC", data=df, W=w, est=est) for est in ("qml", "2sls")])
    >>> list(table.fits), float(table.relative_efficiency["QML"])
    (['QML', '2SLS'], 1.0)
    """

    def __init__(self, fits: dict[Any, Fit], settings: ComparisonSettings) -> None:
        self._fits, self._settings = fits, settings
        self._estimates = _estimates(fits, settings)
        self._remarks: list[str] = []  # further advice, on how the fits were made

    @property
    def fits(self) -> dict[Any, Fit]:
        """The fits, by column name."""
        return dict(self._fits)

    @property
    def relative_efficiency(self) -> pd.Series:
        """Each fit's efficiency relative to the baseline's."""
        base = self._fits[self._settings.baseline]._fitted
        values = [
            np.nan if why_incomparable(fit._fitted, base) else relative_efficiency(fit._fitted, base)
            for fit in self._fits.values()
        ]
        return pd.Series(values, index=self._columns, name="relative_efficiency")

    def to_frame(self, *, formatted: bool = False) -> pd.DataFrame:
        """The table with a column for each fit: as numbers, or if `formatted` as the printed text.

        Rows are indexed by term and statistic, and first by effect in a table of effects. The printed
        text has the rows of words too, and the notes in ``attrs["notes"]``. Among the numbers, the
        efficiency is `relative_efficiency`, whichever rows are shown.

        Examples
        --------
        >>> from spatialeff import compare, datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> table = compare({"ML": spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml")})
        >>> round(float(table.to_frame().loc[("lambda", "std_error"), "ML"]), 4)
        0.1256
        """
        statistics = ("estimate", "std_error", "z")[: 2 + self._settings.z]
        keys, values = [], []
        for (effect, term), numbers in self._estimates.items():
            keys += [(effect, self._label(term), statistic) for statistic in statistics]
            values += [list(numbers[statistic]) for statistic in statistics]
        if check_flag("formatted", formatted):
            keys += [("model", row.label, "") for row in self._foot.rows]
            values = [list(map("".join, row.cells)) for _, rows in self._formatted().sections for row in rows]
        else:
            keys += [("model", STATISTICS[name], "") for name in self._settings.stats]
            values += [self._statistic(name) for name in self._settings.stats]
        index = _ordered_index(keys, ["effect", "term", "statistic"])
        frame = pd.DataFrame(values, index if self._settings.effects else index.droplevel(0), self._columns)
        if formatted:
            frame.attrs["notes"] = self._notes()
        return frame

    def to_markdown(self) -> str:
        """The table and its notes in Markdown.

        Examples
        --------
        >>> from spatialeff import compare, datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> compare([spregress("CRIME ~ INC", data=df, W=w)]).to_markdown().split()[:4]
        ['|', '|', 'QML', '|']
        """
        return self._formatted().to_markdown()

    @one_positional(
        "to_latex returns text, and takes caption= and label= by name. To save it, write "
        "pathlib.Path('table.tex').write_text(table.to_latex(), encoding='utf-8')."
    )
    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """A tabular that needs only the booktabs package; a floating table, given a `caption` or `label`.

        A table that is wider than the line is set in smaller type.

        Examples
        --------
        >>> from spatialeff import compare, datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> print(compare([spregress("CRIME ~ INC", data=df, W=w)]).to_latex().splitlines()[1])
        \\toprule
        """
        caption = None if caption is None else one_line(caption)
        return latex_table(self._formatted(), caption, check_label(label))

    def to_html(self) -> str:
        """The table and its notes as a fragment of HTML.

        Examples
        --------
        >>> from spatialeff import compare, datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> "<table" in compare([spregress("CRIME ~ INC", data=df, W=w)]).to_html()
        True
        """
        return self._formatted().to_html()

    def plot(
        self,
        *,
        alpha: float = 0.05,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
    ) -> "Figure":
        """A matplotlib figure with a panel for each row: every fit's estimate and its 1 − `alpha` interval.

        `keep` and `drop` choose among the table's terms, as in `compare`.

        Examples
        --------
        >>> from spatialeff import compare, datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> fits = [spregress("CRIME ~ INC", data=df, W=w, est=est) for est in ("qml", "2sls")]
        >>> [ax.get_title() for ax in compare(fits).plot().axes]
        ['Intercept', 'INC', 'lambda']
        """
        terms = selected(list(dict.fromkeys(term for _, term in self._estimates)), keep, drop)
        effects = dict.fromkeys(effect for effect, _ in self._estimates)
        panels = [
            (self._label(term) + (f": {effect}" if effect else ""), numbers["estimate"], numbers["std_error"])
            for effect in effects
            for term in terms
            if (numbers := self._estimates.get((effect, term))) is not None
        ]
        across = len(panels) // len(self._settings.effects) if self._settings.effects else None
        dfs = [fit.df_resid_inference for fit in self._fits.values()]
        return plot_side_by_side(panels, list(map(one_line, self._fits)), alpha, across, dfs)

    def __repr__(self) -> str:
        return self._formatted(advice=True).to_text()

    def _repr_html_(self) -> str:
        return self._formatted(advice=True).to_html()

    @property
    def _columns(self) -> pd.Index:
        return pd.Index(list(self._fits), tupleize_cols=False)

    def _label(self, term: str) -> str:
        label = self._settings.label(term)
        return one_line(term if label is None else label)

    def _statistic(self, name: str) -> list[float]:
        if name == "relative_efficiency":
            return list(self.relative_efficiency)
        return [getattr(fit, name) for fit in self._fits.values()]

    @cached_property
    def _foot(self) -> Foot:
        """Made when the table is first shown, since its Hausman tests take time."""
        return Foot(self._fits, self._settings, self._estimates)

    def _formatted(self, advice: bool = False) -> FormattedComparison:
        """`advice` is for the author's screen, and stays out of what is exported."""
        sections: dict[str, list[Row]] = {}
        for (effect, term), numbers in self._estimates.items():
            title = f"{effect.capitalize()} effects" if effect else ""
            sections.setdefault(title, []).extend(_rows(self._label(term), numbers, self._settings))
        parts = [Section(title, rows) for title, rows in [*sections.items(), ("", self._foot.rows)] if rows]
        return FormattedComparison(
            list(map(one_line, self._fits)), parts, [one_line(note) for note in self._notes(advice)]
        )

    def _notes(self, advice: bool = False) -> list[str]:
        settings = self._settings
        fitted = {str(name): fit._fitted for name, fit in self._fits.items()}
        ratio = "t or z" if any(np.isfinite(own.estimate.df) for own in fitted.values()) else "z"
        notes = [
            "Standard errors in parentheses" + (f"; {ratio} statistics in brackets." if settings.z else ".")
        ]
        if settings.stars:
            notes.append(
                ", ".join(f"{'*' * k} p<{level:g}" for k, level in enumerate(settings.stars, 1)) + "."
            )
        if not settings.automatic_notes:
            return notes + self._foot.legends
        notes += model_notes(fitted, settings.label)
        if stalled := [str(name) for name, fit in self._fits.items() if not fit.converged]:
            notes.append(f"Not converged: {joined(stalled)}.")
        notes += [*self._foot.notes, *self._remarks * advice, *caveat_notes(fitted, advice)]
        notes += location_notes(fitted, bool(settings.effects), ("", "Intercept") in self._estimates)
        return [*settings.notes, *notes]


def _estimates(fits: dict[Any, Fit], settings: ComparisonSettings) -> dict[tuple[str, str], pd.DataFrame]:
    """For each (effect, term) shown, a frame with a row for each fit: NaN where a fit lacks the term."""
    if settings.effects:
        tables = [impacts(fit._fitted, by=settings.by) for fit in fits.values()]
        terms = list(dict.fromkeys(term for table in tables for _, term in table.index))
    else:
        tables = [pd.concat({"": fit.tidy()}) for fit in fits.values()]
        groups = {term: rank for fit in fits.values() for term, rank in _row_groups(fit).items()}
        terms = sorted(groups, key=groups.__getitem__)
    designs = [fit._fitted.design for fit in fits.values()]
    factors = [factor.name for design in designs if design.effects for factor in design.effects.factors]
    dependences = [fit._fitted.estimate.specification.dependence for fit in fits.values()]
    factors += [dependence.name for dependence in dependences if dependence.count]
    factors += [design.response for design in designs]
    terms = settings.select(terms, factors + [name for design in designs for name in dummies(design)])
    keys = [(effect, term) for effect in settings.effects or [""] for term in terms]
    values = np.stack([table.reindex(keys).to_numpy() for table in tables], axis=1)
    return {
        key: pd.DataFrame(rows, columns=tables[0].columns) for key, rows in zip(keys, values, strict=True)
    }


def _row_groups(fit: Fit) -> dict[str, int]:
    """For each term, a key to sort rows by: the intercept, the regressors, their lags, lambda, rho."""
    design = fit._fitted.design
    groups = dict.fromkeys(design.names, 1) | {design.names[column.position]: 2 for column in design.lagged}
    groups |= {"Intercept": 0} if design.intercept else {}
    return groups | {term: 3 + term.startswith("rho") for term in fit._fitted.terms[len(design.names) :]}


def _ordered_index(keys: list[tuple[str, str, str]], names: list[str]) -> pd.MultiIndex:
    """An index with its levels in order of appearance, which pandas can slice without a warning."""
    codes, levels = zip(*(pd.Index(level).factorize() for level in zip(*keys, strict=True)), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def _rows(label: str, numbers: pd.DataFrame, settings: ComparisonSettings) -> list[Row]:
    """One term's rows: the estimates with their stars, the standard errors, and z if it was asked for."""

    def enclosed(column: str, spec: str, brackets: str) -> Row:
        texts = [number_text(value, spec, brackets[0]) for value in numbers[column]]
        return Row("", [(text, brackets[1] if text else "") for text in texts], minor=True)

    spec = _row_format(numbers["std_error"]) if settings.digits is None else f".{settings.digits}f"
    cells = [
        (number_text(value, spec), "*" * sum(p < level for level in settings.stars))
        for value, p in zip(numbers["estimate"], numbers["p_value"], strict=True)
    ]
    rows = [Row(label, cells), enclosed("std_error", spec, "()")]
    z_digits = DIGITS if settings.digits is None else settings.digits
    return [*rows, enclosed("z", f".{z_digits}f", "[]")] if settings.z else rows


def _row_format(std_errors: pd.Series) -> str:
    """Three decimals, unless a standard error would vanish; then enough for two of its digits."""
    smallest = std_errors[std_errors > 0].min()
    if not smallest < 0.5 * 10.0**-DIGITS:
        return f".{DIGITS}f"
    return f".{1 - int(np.floor(np.log10(smallest)))}f" if smallest >= 1e-6 else ".2e"
