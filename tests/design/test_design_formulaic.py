"""What the package takes from formulaic beyond its public interface, and why it evaluates factors itself."""

import re
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest

import spatialeff

DATA = pd.DataFrame({"x": np.arange(1.0, 9), "z": [np.nan] * 4 + [1, 3, 2, 5], "g": list("abababab")})


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(__import__(f"formulaic.{module}", fromlist=[name]), name)


def parser():
    return find("parser.DefaultFormulaParser")()


def transform(name):
    return find("transforms.TRANSFORMS")[name]


def product():
    return parser().get_ast("0 + a:b", context={}).args[-1]


def spline():
    return transform("bs")(DATA["x"], df=4, include_intercept=True)


def coded():
    levels = pd.Series(pd.Categorical(["a", "b"]))
    return find("transforms.encode_contrasts")(levels, None, reduced_rank=True, output="numpy")


def scoped_factor():
    structure = formulaic.model_matrix("g", DATA, context={}).model_spec.structure
    return structure[1].scoped_terms[0].factors[0]


def terms(*arguments, **keywords):
    return [str(term) for term in formulaic.Formula(*arguments, **keywords)]


def state_is_reused():
    state = {}
    transform("center")(np.array([1.0, 3.0]), _state=state)
    return transform("center")(np.array([5.0]), _state=state)[0] == 3


AVAILABLE, USED = "__formulaic_variables_available__", "__formulaic_variables_used_lhs__"
INTERNALS = {
    "parser.types.ASTNode": lambda: isinstance(product(), find("parser.types.ASTNode")),
    "DefaultFormulaParser.get_ast": lambda: parser().get_ast("a", context={}) is not None,
    "ASTNode.operator.symbol": lambda: product().operator.symbol == ":",
    "ASTNode.args": lambda: len(product().args) == 2,
    "ASTNode.to_terms": lambda: [str(term) for term in product().to_terms(context={})] == ["a:b"],
    "Token.to_terms": lambda: [str(term) for term in product().args[0].to_terms(context={})] == ["a"],
    "Formula(_parser=)": lambda: terms("a", _parser=parser()) == ["1", "a"],
    "Formula(_ordering=)": lambda: terms(["a:b", "a"], _ordering="none") == ["a:b", "a"],
    f"Formula(_context=) with {AVAILABLE}": lambda: terms("0 + .", _context={AVAILABLE: ["a"]}) == ["a"],
    USED: lambda: (
        list(parser().get_ast("0 + .", context={}).to_terms(context={AVAILABLE: ["a", "b"], USED: ["b"]}))
        == ["a"]
    ),
    "Factor.eval_method": lambda: formulaic.Formula("1")[0].factors[0].eval_method.value == "literal",
    "Factor.expr": lambda: formulaic.Formula("0 + log(a)")[0].factors[0].expr == "log(a)",
    "transforms.TRANSFORMS": lambda: all(map(transform, ("I", "np", "bs", "cr", "poly", "scale", "contr"))),
    "__is_stateful_transform__": lambda: transform("scale").__is_stateful_transform__ is True,
    "a stateful transform's _state=": state_is_reused,
    "materializers.types.FactorValues": lambda: isinstance(
        spline(), find("materializers.types.FactorValues")
    ),
    "FactorValues.__wrapped__": lambda: len(spline().__wrapped__) == 4,
    "__formulaic_metadata__.spans_intercept": lambda: spline().__formulaic_metadata__.spans_intercept,
    "transforms.encode_contrasts": lambda: np.asarray(coded()).tolist() == [[0], [1]],
    "__formulaic_metadata__.column_names": lambda: list(coded().__formulaic_metadata__.column_names) == ["b"],
    "__formulaic_metadata__.format": lambda: coded().__formulaic_metadata__.format == "{name}[T.{field}]",
    "TreatmentContrasts.base": lambda: transform("Treatment")("b").base == "b",
    "ModelSpec.structure[].scoped_terms[].factors[].factor": lambda: scoped_factor().factor.expr == "g",
    "ScopedFactor.reduced": lambda: scoped_factor().reduced is True,
}


@pytest.mark.parametrize("name", INTERNALS)
def test_an_internal_that_we_use_is_still_there(name):
    message = f"formulaic {formulaic.__version__} has lost or changed {name}. Mend _design/formulaic_api.py."
    try:
        works = INTERNALS[name]()
    except Exception as error:
        pytest.fail(f"{message} ({error!r})")
    assert works, message


def test_one_module_touches_formulaic():
    touches = re.compile(r"^\s*(from|import) formulaic\b|__formulaic|_state=|__is_stateful", re.MULTILINE)
    paths = (Path(spatialeff.__file__).parent / "_design").rglob("*.py")
    assert [path.name for path in paths if touches.search(path.read_text("utf-8"))] == ["formulaic_api.py"]


@pytest.mark.filterwarnings("ignore")
def test_the_reasons_for_our_own_evaluation_still_hold():
    """If this fails formulaic has improved: correct the header of formulaic_api.py, or use more of it."""

    def refitted(terms, new):
        return formulaic.model_matrix(terms, DATA).model_spec.get_model_matrix(new).to_numpy()

    assert formulaic.model_matrix("center(x) + z", DATA)["center(x)"].mean() == 2
    assert refitted("0 + I(x - x.mean())", DATA.assign(x=DATA["x"] + 10)).mean() == 0
    assert refitted("0 + I((x > 1) + (x > 2))", DATA).max() == 1
    assert not refitted("g", DATA.assign(g="new"))[:, 1].any()
    for terms in ("C(C)", "log(`lambda`)"):
        with pytest.raises((formulaic.errors.FormulaicError, SyntaxError)):
            formulaic.model_matrix(terms, DATA.assign(**{"C": DATA["g"], "lambda": 2.0}))
