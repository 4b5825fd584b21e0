"""The fit object."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ._errors import SpatialEffError, keywords_only, with_checked_keywords
from ._estimators.specification import EstimatorKeywords, Vce
from ._parallel import progress_bars
from ._postestimation.diagnostics import diagnostics
from ._postestimation.effects import impacts
from ._postestimation.fixed_effects import fixed_effects
from ._postestimation.hausman import HausmanTest, comparable_terms, hausman
from ._postestimation.instrument_tests import OveridentificationTest, first_stage, overid_test
from ._postestimation.likelihood_ratio import LikelihoodRatioTest, lr_test
from ._postestimation.other_vce import with_vce
from ._postestimation.prediction import predict
from ._postestimation.score_test import ScoreTest, score_interval, score_test
from ._postestimation.wald import WaldTest, wald_test
from ._reporting.fit_numbers import FitNumbers
from ._reporting.plots import plot
from ._reporting.summary import Summary
from ._reporting.term_names import listed, matching

if TYPE_CHECKING:  # these load only when they are used
    from geopandas import GeoDataFrame, GeoSeries
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from ._postestimation.saddlepoint.distribution import SamplingDistribution
    from ._postestimation.saddlepoint.hypothesis import SaddlepointTest


class Fit(FitNumbers):
    """A fitted model, as `sarnp`, `sarflex`, `spregress` and `spxtregress` return it.

    It prints as a table and renders as HTML in Jupyter. It cannot be changed, and hands out copies.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Indexed by ``Intercept``, the formula's terms, lagged terms as ``W(x1)``, ``lambda`` and ``rho``.
    error_params : DataFrame
        The parameters of the error law.
    resid, fittedvalues : Series
        y − λWy − Xβ and λWy + Xβ, with the data's index and order.
    nobs, n_steps : int
    llf, aic, bic, pseudo_r2 : float
    converged : bool
    estimator, vce : str

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> fit = spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml")
    >>> fit.params.round(3).to_dict()
    {'Intercept': 45.603, 'INC': -1.049, 'HOVAL': -0.266, 'lambda': 0.423}
    """

    __slots__ = ()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def summary(
        self,
        *,
        alpha: float = 0.05,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
    ) -> Summary:
        """The table that the fit prints, with intervals of level 1 − `alpha`.

        `keep` names the terms to show, and `drop` those to leave out. ``*`` stands for any text, as in
        ``drop="C(state)*"``. The tests under the table still cover every term.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> "[90% conf." in str(spregress("CRIME ~ INC + HOVAL", data=df, W=w).summary(alpha=0.1))
        True
        """
        return Summary(self, alpha, keep, drop)

    @with_checked_keywords
    def with_vce(
        self,
        vce: Vce | None = None,
        *,
        cluster: Any = None,
        hac: Any = None,
        reps: int | None = None,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> "Fit":
        """A new fit with the same estimate and another covariance, without estimating again.

        Parameters
        ----------
        vce, cluster, hac, reps, n_jobs, progress
            As in `spregress`. `cluster` may name any column that the data had at the fit. "cr3", "cr1" and
            "hac" keep this fit's clusters or kernel, unless others are given.
        seed : int, optional
            By default the fit's.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("boston")
        >>> fit = spregress("log(CMEDV) ~ CRIM + log(LSTAT)", data=df, W=w)
        >>> clustered = fit.with_vce(cluster="TOWN")
        >>> clustered.vce, clustered.params.equals(fit.params)
        ('cr3', True)
        """
        seed = self._fitted.seed if seed is None else seed
        asked = EstimatorKeywords(vce=vce, cluster=cluster, hac=hac, reps=reps, n_jobs=n_jobs, seed=seed)
        with progress_bars(progress):
            return Fit(with_vce(self._fitted, asked))

    def wald_test(self, restrictions: str | Sequence[str] | Mapping[str, float]) -> WaldTest:
        """Test linear restrictions on the coefficients, or on `error_params`: by χ² or, with clusters, by F.

        Parameters
        ----------
        restrictions : str, list of str or dict
            Such as ``"x1 = x2"``, ``"x1 + 2*W(x1) = 1, lambda = 0"`` or ``{"x1": 0}``. Terms are written
            as they are printed. An expression with no ``=`` is tested against zero. A factor's name, as in
            ``"C(region)"``, stands for all its levels, and a pattern such as ``"W(*)"`` for all that match.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml").wald_test("lambda = 0")
        Wald test of
          (1) lambda = 0
        chi2(1) = 11.36, p = 0.0007
        """
        return wald_test(self._fitted, restrictions)

    def lr_test(self, other: "Fit") -> LikelihoodRatioTest:
        """The likelihood-ratio test of two nested fits of one sample, in either order.

        The smaller may lack terms or lags, have normal errors where the larger has "tgh" or "sas", or be
        the error model within a Durbin model. The errors must be i.i.d., with the smaller fit's law.

        Parameters
        ----------
        other : Fit

        Returns
        -------
        An object with `statistic`, `df`, `pvalue` and `notes`.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> lag, linear = spregress("CRIME ~ INC + HOVAL", df, w), spregress("CRIME ~ INC + HOVAL", df)
        >>> round(lag.lr_test(linear).statistic, 2)
        9.41
        """
        if not isinstance(other, Fit):
            raise SpatialEffError(f"lr_test takes another fit of this sample; got a {type(other).__name__}.")
        return lr_test(self._fitted, other._fitted)

    @with_checked_keywords
    def hausman(
        self,
        other: "Fit",
        *,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
    ) -> HausmanTest:
        """Test whether another estimate of the same model and sample differs by more than chance.

        Neither need be efficient. The test allows for unequal variances, and for the fits' `cluster` or
        `hac`. It leaves out the intercept, which is a mean in some fits and a median in others.
        Random effects are tested against individual fixed effects, on the terms that both fits have.

        Parameters
        ----------
        other : Fit
        keep, drop : str or list of str, optional
            The terms to compare, or to leave out. ``*`` stands for any text, as in ``drop="C(state)*"``.

        Returns
        -------
        An object with `statistic`, `df`, `pvalue`, and the table `gaps` with a row for each term.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("boston")
        >>> qml, wil = (spregress("log(CMEDV) ~ RM + log(LSTAT)", df, w, est=est) for est in ("qml", "wil"))
        >>> wil.hausman(qml).pvalue < 0.05
        True
        """
        if not isinstance(other, Fit):
            raise SpatialEffError(f"hausman takes another fit of this model; got a {type(other).__name__}.")
        comparable, every = comparable_terms(self._fitted), list(self._fitted.terms)
        kept = every if keep is None else matching("keep", listed("keep", keep), every)
        dropped = [] if drop is None else matching("drop", listed("drop", drop), every)
        return hausman(self._fitted, other._fitted, [t for t in kept if t in comparable and t not in dropped])

    def first_stage(self) -> pd.DataFrame:
        """For "2sls", the strength of the instruments for each endogenous regressor, and for Wy.

        Returns
        -------
        DataFrame
            Indexed by term. ``partial_r2`` and ``f`` are those of the ``df`` excluded instruments, and
            ``conditional_f`` is what is left once the other terms are instrumented. Below 10 is weak.
            Each F allows for what the fit's `vce` does.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="2sls").first_stage()["df"].to_dict()
        {'lambda': 4}
        """
        return first_stage(self._fitted)

    def overid_test(self) -> OveridentificationTest:
        """For "2sls", test that the instruments agree: Sargan's test or, by the fit's `vce`, Hansen's.

        Returns
        -------
        An object with `statistic`, `df`, `pvalue` and `name`.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="2sls").overid_test().df
        3
        """
        return overid_test(self._fitted)

    @keywords_only("For the effects of one term, write fit.impacts().xs('x', level='term').")
    def impacts(
        self,
        *,
        by: Literal["term", "variable"] | None = None,
        at: Mapping[str, Any] | None = None,
        per: Literal["unit", "source", "order"] | None = None,
        max_order: int | None = None,
        method: Literal["delta", "simulation"] = "delta",
        draws: int | None = None,
        seed: int | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Direct, indirect and total effects: the mean diagonal and mean row sum of S⁻¹(βI + θW).

        Parameters
        ----------
        by : {"term", "variable"}
            One effect for each column of the design, or for each variable behind them: its average
            marginal effect, or for a factor each level's contrast with the base level. The default is
            "term", or "variable" with `at`.
        at : dict, optional
            Values that some variables take at every unit, such as ``{"x": [0, 1], "region": "south"}``.
            The others stay as observed. Each list adds a level to the index, after the term.
        per : {"unit", "source", "order"}, optional
            Break the averages down: by the unit that is affected, by the unit whose regressor changes,
            or by the number of links that the effect travels.
        max_order : int, optional
            With ``per="order"``, the last order shown on its own. Default 5.
        method : {"delta", "simulation"}
            With "simulation", standard errors, p-values and percentile intervals come from drawn
            coefficients, with λ kept inside its parameter space.
        draws, seed : int, optional
            For the simulation. By default 2,000 draws, and the fit's seed.
        alpha : float
            The intervals have level 1 − `alpha`.

        Returns
        -------
        DataFrame
            Indexed by effect and term, and then by unit or order, with columns ``estimate std_error z
            p_value ci_low ci_high``. ``attrs["location"]`` is "mean" or "median", as the summary explains.
            It is "centre" where a fit of the median assumes equal variances, and its residuals reject them.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> fit = spregress("CRIME ~ INC + HOVAL", data=df, W=w)
        >>> fit.impacts().loc["total", "estimate"].round(3).to_dict()
        {'INC': -1.819, 'HOVAL': -0.462}
        """
        return impacts(
            self._fitted,
            by=by,
            at=at,
            per=per,
            max_order=max_order,
            method=method,
            draws=draws,
            seed=seed,
            alpha=alpha,
        )

    def predict(
        self,
        kind: Literal[
            "rform",
            "direct",
            "indirect",
            "xb",
            "wy",
            "naive",
            "residuals",
            "ucresiduals",
            "limited",
            "full",
            "scale",
        ] = "rform",
        data: Any = None,
        W: Any = None,
        *,
        errorlag: Any = None,
        ivarlag: Any = None,
        quantile: float | Sequence[float] | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predictions, with the data's index and order.

        Parameters
        ----------
        kind : str
            "rform" is the mean of y given X; "direct" is the part of it due to the unit's own regressors,
            and "indirect" the rest. "xb" is Xβ, with any fixed effects; "wy" is λWy; "naive" is
            their sum; "residuals" is y less that; and "ucresiduals" removes the error lag from those.
            "limited" and "full" are the best linear predictors of yᵢ given (Wy)ᵢ, and given every other y.
            For "full", `data` may lack y in some rows: each unit is predicted from the others that have it.
            "scale" is the unit's σ over the sample's geometric mean, by the model of `heteroskedastic=`.
        data : DataFrame, optional
            Changed values for the same units, or new units.
        W, errorlag, ivarlag : weights, optional
            New weights, which are matched and normalised as in the fit. Lags that shared `W` follow it.
        quantile : float or list of float, optional
            Give quantiles of y given X in place of its mean, simulated from the residuals and any scale.
            With "full", give the prediction plus the quantiles of its error. Neither includes the
            uncertainty of the coefficients.
        draws, seed : int, optional
            For the quantiles. By default 2,000 draws, and the fit's seed.

        Returns
        -------
        Series, or for several quantiles a DataFrame with a column for each

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> fit = spregress("CRIME ~ INC + HOVAL", data=df, W=w)
        >>> change = fit.predict(data=df.assign(INC=df["INC"] + 1)) - fit.predict()
        >>> round(float(change.mean()), 3)
        -1.819
        >>> fit.predict(quantile=[0.05, 0.95]).shape
        (49, 2)
        """
        changes = {"data": data, "W": W, "errorlag": errorlag, "ivarlag_weights": ivarlag}
        return predict(self._fitted, kind, quantile=quantile, draws=draws, seed=seed, **changes)

    def fixed_effects(self, kind: str | None = None) -> pd.Series:
        """The effects of one factor, by level: "individual", "time", or a name in `absorb=`.

        The default is the first factor, which holds the intercept. Each other's effects sum to zero.
        After ``effects="random"`` they are the best linear predictors of the random effects.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from spatialeff import spmatrix, spxtregress
        >>> index = pd.MultiIndex.from_product([range(16), range(5)], names=["unit", "year"])
        >>> noise = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), index, ["y", "x"])
        >>> spxtregress("y ~ x", data=noise, W=spmatrix.lattice(4, 4)).fixed_effects().shape
        (16,)
        """
        return fixed_effects(self._fitted, kind)

    def diagnostics(self) -> pd.DataFrame:
        """Tests of the residuals' skewness, kurtosis, normality, autocorrelation and heteroskedasticity.

        A panel has a test of serial correlation too.

        Returns
        -------
        DataFrame
            Columns ``estimate statistic df p_value note``. A statistic is χ² where it has a ``df``, and
            otherwise a z. Where a test does not apply, its note says why.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> list(spregress("CRIME ~ INC + HOVAL", data=df, W=w).diagnostics().index)
        ['Skewness', 'Kurtosis', 'Normality', "Moran's I", 'Heteroskedasticity']
        """
        return diagnostics(self._fitted)

    @with_checked_keywords
    def plot(
        self,
        kind: Literal[
            "qq", "histogram", "score", "effects", "coefficients", "sampling", "spread", "moran", "map"
        ] = "qq",
        target: str | Callable[..., float] | None = None,
        *,
        ax: "Axes | None" = None,
        bins: int | None = None,
        keep: str | Sequence[str] | None = None,
        alpha: float | None = None,
        by: Literal["term", "variable"] | None = None,
        method: Literal["delta", "simulation"] | None = None,
        draws: int | None = None,
        seed: int | None = None,
        at: Mapping[str, float] | None = None,
        drop: str | Sequence[str] | None = None,
        shared: bool | None = None,
        term: str | None = None,
        per: Literal["unit", "source"] | None = None,
        period: Hashable | None = None,
        geometry: "GeoSeries | GeoDataFrame | None" = None,
        cmap: "str | Colormap | None" = None,
    ) -> "Axes":
        """Draw a plot with matplotlib, and return its axes.

        A keyword that the kind of plot cannot honour is an error.

        Parameters
        ----------
        kind : {"qq", "histogram", "score", "effects", "coefficients", "sampling", "spread", "moran", "map"}
        target : str or function, optional
            For "sampling": whose distribution is drawn, as in `sampling_distribution`. Default λ.
            For "spread": the term or column on the horizontal axis. Default Xβ.
            For "moran": a term or column to draw in place of the residuals.
            For "map": "residuals" (the default), "direct", "indirect", "total" or "fixed_effects".
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        bins : int, optional
            For "histogram": the number of bars. For "spread": the number of bins.
        keep, drop : str or list of str, optional
            For "coefficients" and "effects": the terms to show, in this order, or to leave out. ``*`` stands
            for any text.
        shared : bool, optional
            For "coefficients" and "effects": whether all terms share one axis. By default they do only on a
            given `ax`. Otherwise each has a panel, and the returned axes hold those as ``child_axes``.
        alpha : float, optional
            For "coefficients" and "effects": the intervals have level 1 − `alpha`. Default 0.05.
        by, method, draws, seed : optional
            For "effects", as in `impacts`. A map of effects takes `by`.
        at : dict, optional
            For "sampling": the values assumed for some parameters. The rest are as fitted.
        term : str, optional
            For "map": the regressor whose effect is shown, or the factor, as in `fixed_effects`.
        per : {"unit", "source"}, optional
            For a map of effects: those that each unit receives (the default), or those that it sends.
        period : optional
            For a panel's map of what changes over time. By default the last.
        geometry : GeoSeries or GeoDataFrame, optional
            For "map": shapes indexed like the data, or by a panel's units. By default the data's own.
        cmap : str or Colormap, optional
            For "map": matplotlib's colours, such as "Greys" for print.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w).plot("histogram").get_ylabel()
        'Density'
        """
        effects = {"by": by, "method": method, "draws": draws, "seed": seed}
        others = {"target": target, "ax": ax, "bins": bins, "keep": keep, "alpha": alpha, "at": at}
        maps = {"term": term, "per": per, "period": period, "geometry": geometry, "cmap": cmap}
        return plot(self, kind, effects | others | maps | {"drop": drop, "shared": shared})

    def score_test(
        self, null: Mapping[str, float], *, alternative: Literal["two-sided", "less", "greater"] = "two-sided"
    ) -> ScoreTest:
        """For a fit of `sarnp`, the score test of a value of λ, which holds for i.i.d. errors of any law.

        It uses neither the estimate of λ nor its standard error.

        Parameters
        ----------
        null : dict
            Such as ``{"lambda": 0}``.
        alternative : {"two-sided", "less", "greater"}

        Returns
        -------
        An object with `statistic`, `df`, `pvalue` and the signed root `z`.

        Examples
        --------
        >>> from spatialeff import datasets, sarnp
        >>> df, w = datasets.load("boston")
        >>> sarnp("log(CMEDV) ~ RM + log(LSTAT)", df, w, est="wil").score_test({"lambda": 0}).pvalue < 0.01
        True
        """
        return score_test(self._fitted, null, alternative=alternative)

    def score_interval(self, term: str = "lambda", *, alpha: float = 0.05) -> tuple[float, float]:
        """For a fit of `sarnp`, the values of λ that `score_test` does not reject at level `alpha`.

        Examples
        --------
        >>> from spatialeff import datasets, sarnp
        >>> df, w = datasets.load("boston")
        >>> fit = sarnp("log(CMEDV) ~ RM + log(LSTAT)", df, w, est="wil")
        >>> low, high = fit.score_interval("lambda")
        >>> bool(0 < low < fit.params["lambda"] < high < 1)
        True
        """
        return score_interval(self._fitted, term, alpha=alpha)

    def saddlepoint_test(
        self, null: Mapping[str, float], *, alternative: Literal["two-sided", "less", "greater"] = "two-sided"
    ) -> "SaddlepointTest":
        """For a Gaussian fit, a test that keeps its size in small samples.

        Parameters
        ----------
        null : dict
            The values of one or more coefficients under the null hypothesis.
        alternative : {"two-sided", "less", "greater"}
            A one-sided alternative needs a single restriction.

        Returns
        -------
        An object with `statistic`, `df` and `pvalue`, printed beside the Wald and likelihood-ratio tests.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml").saddlepoint_test({"lambda": 0}).df
        1
        """
        from ._postestimation.saddlepoint import saddlepoint_test

        return saddlepoint_test(self._fitted, null, alternative=alternative)

    def saddlepoint_interval(self, term: str, *, alpha: float = 0.05) -> tuple[float, float]:
        """For a Gaussian fit, the values of `term` that `saddlepoint_test` does not reject at level `alpha`.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> fit = spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml")
        >>> low, high = fit.saddlepoint_interval("lambda")
        >>> bool(0 < low < fit.params["lambda"] < high < 1)
        True
        """
        from ._postestimation.saddlepoint import saddlepoint_interval

        return saddlepoint_interval(self._fitted, term, alpha=alpha)

    def sampling_distribution(
        self,
        target: str | Callable[..., float],
        *,
        method: Literal["saddlepoint", "edgeworth", "normal"] = "saddlepoint",
        at: Mapping[str, float] | None = None,
    ) -> "SamplingDistribution":
        """For a Gaussian fit, the distribution of an estimator, with `pdf`, `cdf`, `sf` and `ppf`.

        Parameters
        ----------
        target : str or function
            A term, or a smooth function of the coefficients.
        method : {"saddlepoint", "edgeworth", "normal"}
        at : dict, optional
            The true values of some parameters. The rest are as fitted.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> fit = spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml")
        >>> bool(fit.sampling_distribution("lambda", at={"lambda": 0}).sf(0.42) < 0.01)
        True
        """
        from ._postestimation.saddlepoint import sampling_distribution

        return sampling_distribution(self._fitted, target, method=method, at=at)
