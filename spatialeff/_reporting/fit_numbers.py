"""The numbers of a fit, under statsmodels' names."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from .._postestimation.fitted import FittedModel
from .._postestimation.inference import COLUMNS, root, t_inference
from .._postestimation.prediction import predict, pseudo_r2


class ModelNames(NamedTuple):
    """What statsmodels' `summary_col` and maketables read from `fit.model`."""

    endog_names: str
    exog_names: list[str]
    formula: str


class FitNumbers:
    """The base class of `Fit`: its coefficients, standard errors and statistics, each handed out as a copy.

    Summaries and plots read this class, so that `Fit`, which calls them, can import them.
    """

    __slots__ = ("_fitted",)
    _fitted: FittedModel

    def __init__(self, fitted: FittedModel) -> None:
        object.__setattr__(self, "_fitted", fitted)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"A fit cannot be changed, so {name!r} cannot be set or deleted.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._fitted,)

    def _inference(self, alpha: float = 0.05) -> pd.DataFrame:
        estimate = self._fitted.estimate
        columns = t_inference(estimate.coef, root(np.diag(estimate.cov)), alpha, estimate.df)
        return pd.DataFrame(columns.T, index=list(self._fitted.terms), columns=list(COLUMNS))

    @property
    def params(self) -> pd.Series:
        """The coefficients: Intercept, the formula's terms, lagged terms as W(x1), lambda, rho."""
        return pd.Series(self._fitted.estimate.coef, index=list(self._fitted.terms), copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(root(np.diag(self._fitted.estimate.cov)), index=list(self._fitted.terms))

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics, or with clusters the t statistics: `params / bse`."""
        return self._inference()["z"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`, from the normal law or, with clusters, from t."""
        return self._inference()["p_value"].rename(None)

    @property
    def use_t(self) -> bool:
        """Whether p-values and intervals come from Student's t, as they do with clusters."""
        return bool(np.isfinite(self._fitted.estimate.df))

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of that t: one fewer than the clusters, and infinite without any."""
        return float(self._fitted.estimate.df)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals of level 1 − `alpha`, in columns 0 and 1 as in statsmodels.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> fit = spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml")
        >>> fit.conf_int().loc["lambda"].round(3).tolist()
        [0.177, 0.669]
        """
        return self._inference(alpha)[["ci_low", "ci_high"]].set_axis([0, 1], axis="columns")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w).cov_params().shape
        (4, 4)
        """
        terms = self._fitted.terms
        return pd.DataFrame(self._fitted.estimate.cov, index=list(terms), columns=list(terms), copy=True)

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table, indexed by term, with intervals of level 1 − `alpha`.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> list(spregress("CRIME ~ INC + HOVAL", data=df, W=w).tidy())
        ['estimate', 'std_error', 'z', 'p_value', 'ci_low', 'ci_high']
        """
        return self._inference(alpha).rename_axis("term")

    @property
    def error_params(self) -> pd.DataFrame:
        """The parameters of the error law, with columns `estimate` and `std_error`."""
        estimate = self._fitted.estimate
        columns = {"estimate": estimate.error_values, "std_error": estimate.error_std}
        return pd.DataFrame(columns, index=list(estimate.error_names), dtype=float, copy=True)

    @property
    def estimator(self) -> str:
        """The estimator's name, as `est` takes it."""
        return self._fitted.estimate.estimator

    @property
    def vce(self) -> str:
        """How the standard errors were found."""
        return self._fitted.estimate.vce

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._fitted.design.y)

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN for an estimator that has none."""
        return float(self._fitted.estimate.llf)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the error law's parameters; NaN without a parametric likelihood."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Its n is the rows left once any fixed effects are removed."""
        estimate = self._fitted.estimate
        return self._criterion(np.log(len(estimate.innovations) - estimate.df_absorbed))

    def _criterion(self, penalty: float) -> float:
        n_free = self._fitted.estimate.n_free
        return np.nan if n_free is None else float(penalty * n_free - 2 * self.llf)

    @property
    def pseudo_r2(self) -> float:
        """The squared correlation of y with its reduced-form mean, net of any fixed effects."""
        return pseudo_r2(self._fitted)

    @property
    def fittedvalues(self) -> pd.Series:
        """λWy + Xβ, which is ``predict("naive")``."""
        return predict(self._fitted, "naive")

    @property
    def resid(self) -> pd.Series:
        """y − λWy − Xβ, which is ``predict("residuals")``."""
        return predict(self._fitted, "residuals")

    @property
    def converged(self) -> bool:
        """Whether the estimator converged, inside the parameter space."""
        return bool(self._fitted.estimate.converged)

    @property
    def n_steps(self) -> int:
        """The number of steps that the estimator took."""
        return int(self._fitted.estimate.n_steps)

    @property
    def model(self) -> ModelNames:
        """The model's `formula`, and its `endog_names` and `exog_names` as in statsmodels."""
        design = self._fitted.design
        return ModelNames(design.response, list(self._fitted.terms), design.formula)
