"""Fits side by side, in every format."""

import pickle
import re
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose
from postestimation_support import N, case, panel_case, weights

from spatialeff import SpatialEffError, compare, datasets, spregress

AWKWARD = [
    "a<b>&c",
    "50%_$x$|y",
    r"\end{tabular}#^~",
    "[x]*--'\"`",
    "Größe łąka",
    "λ₁²",
    "北京 Москва",
    "two\nlines",
]


@pytest.fixture(scope="module")
def fits():
    return {"ML": case("lag").fit, "NP": case("lag", est="np").fit}


@pytest.fixture(scope="module")
def awkward(fits):
    labels = dict(zip(fits["ML"].params.index, AWKWARD[:4], strict=True))
    return compare(dict.fromkeys(AWKWARD, fits["ML"]), labels=labels, z=True)


def terms(table):
    return list(dict.fromkeys(table.to_frame().index.get_level_values("term")))


def test_cells(fits):
    table = compare(fits, z=True)
    numbers, text = table.to_frame(), table.to_frame(formatted=True)
    assert terms(table) == ["Intercept", "x1", "x2", "lambda", "N", "Rel. efficiency"]
    for name, fit in fits.items():
        for term, (b, se, z, p) in fit.tidy().iloc[:, :4].iterrows():
            assert_allclose(numbers.loc[term, name], [b, se, z])
            stars = "***" if p < 0.001 else "**" if p < 0.01 else "*" if p < 0.05 else ""
            cells = [f"{b:.3f}{stars}", f"({se:.3f})", f"[{z:.3f}]"]
            assert list(text.loc[term, name]) == cells
            assert all(cell in str(table) for cell in cells)
    assert list(numbers.loc[("N", "")]) == [N, N]
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_relative_efficiency(fits):
    ml, semiparametric = (np.linalg.det(fit.cov_params().iloc[1:, 1:]) for fit in fits.values())
    ratio = (ml / semiparametric) ** (1 / 3)
    assert compare(fits).relative_efficiency.to_dict() == pytest.approx({"ML": 1, "NP": ratio})
    for baseline in ("NP", "np", fits["NP"]):
        assert list(compare(fits, baseline=baseline).relative_efficiency) == pytest.approx([1 / ratio, 1])


def test_the_order_of_rows_and_terms_does_not_hinder_relative_efficiency():
    c = case("linear")
    shuffled = spregress("y ~ x2 + x1", data=c.data.sample(frac=1, random_state=0))
    assert list(compare([c.fit, shuffled]).relative_efficiency) == pytest.approx([1, 1])


def test_other_samples_and_models_get_a_note_and_no_efficiency():
    c = case("lag")
    others = {
        "a different sample": spregress("y ~ x1 + x2", data=c.data[1:], W=c.w[1:, 1:]),
        "different terms": spregress("y ~ x1", data=c.data, W=c.w),
        "different regressors or weights": spregress("y ~ x1 + x2", data=c.data, W=weights("row", seed=3)),
    }
    for reason, other in others.items():
        table = compare({"A": c.fit, "B": other})
        assert np.isnan(table.relative_efficiency["B"]) and table.relative_efficiency["A"] == 1
        assert f"No relative efficiency for B against A: {reason}" in " ".join(str(table).split())
        assert "nan" not in str(table) + table.to_latex() + table.to_markdown()


def test_terms_of_different_models_are_merged_in_order():
    table = compare([case(model).fit for model in ("error", "lag", "slx")], stats=[])
    assert list(table.fits) == ["(1) QML", "(2) QML", "(3) QML"]
    assert terms(table) == ["Intercept", "x1", "x2", "W(x1)", "lambda", "rho"]
    assert list(table.to_frame().loc[("lambda", "estimate")].isna()) == [True, False, True]


def test_options(fits):
    assert terms(
        compare(fits, keep=["lambda", "x*"], drop="x2", labels={"x1": "Income"}, stats="pseudo_r2")
    ) == [
        "lambda",
        "Income",
        "Pseudo R²",
    ]
    assert f"({fits['ML'].bse['x1']:.5f})" in str(compare(fits, digits=5))
    assert "*" not in str(compare(fits, stars=False))
    assert "* p<0.1, ** p<0.05." in str(compare(fits, stars=[0.05, 0.1]))
    assert list(compare(list(fits.values())).fits.items()) == [("QML", fits["ML"]), ("NP", fits["NP"])]


@pytest.mark.parametrize("scale", [1e4, 1e9])
def test_small_coefficients_do_not_print_as_zero(scale):
    c = case("lag")
    fit = spregress("y ~ x1", data=c.data.assign(x1=c.data["x1"] * scale), W=c.w)
    cell = compare([fit]).to_frame(formatted=True).loc[("x1", "std_error"), "QML"]
    assert float(cell.strip("()")) == pytest.approx(fit.bse["x1"], rel=0.05)


def test_effects_in_place_of_coefficients(fits):
    table = compare(fits, effects=True)
    frame = table.to_frame().xs("std_error", level="statistic")
    assert_allclose(frame["NP"], fits["NP"].impacts()["std_error"])
    assert "Indirect effects" in str(table) and "NP: with i.i.d. errors, effects on the mean" in str(table)
    assert "Direct" not in str(compare(fits, effects="total", by="variable"))


def test_panels():
    table = compare({"A": panel_case(False).fit, "B": panel_case(True).fit}, effects="total")
    assert list(table.to_frame().loc[("model", "N", "")]) == [80, 80]
    assert "Individual effects yes yes Time effects no yes" in " ".join(str(table).split())


def width(text):
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def test_cells_keep_their_indent_and_their_digits_line_up(fits):
    lines = str(
        compare({"007": fits["ML"]}, effects="total", labels={"x1": "1.50"}, stats="nobs")
    ).splitlines()
    header, title, estimate, error = lines[1], *lines[3:6]
    assert header.strip() == "007" and title == "Total effects" and estimate.startswith("  1.50  ")
    assert len(header) == len(estimate.rstrip("*")) == len(error.rstrip(")"))


def test_wide_characters_line_up(fits):
    table = compare({"東京都の推定値": fits["ML"]}, keep="x*", labels={"x1": "北京"}, stars=False, stats=[])
    lines = str(table).splitlines()
    assert len({width(line.rstrip(")")) for line in [lines[1], *lines[3:7]]}) == 1
    assert len(set(map(width, table.to_markdown().splitlines()[:6]))) == 1


def test_text_lines_up(awkward):
    rows = [line for line in str(awkward).splitlines() if line.endswith(")")]
    assert len(rows) == 4 and len(set(map(width, rows))) == 1


def test_names_stay_text_in_html(awkward):
    class Reader(HTMLParser):
        def handle_data(self, data):
            found.append(data)

    found = []
    Reader().feed(awkward._repr_html_())
    assert all(name.replace("\n", " ") in found for name in AWKWARD)


def test_names_stay_text_in_markdown(awkward):
    rows = [line for line in awkward.to_markdown().splitlines() if line.startswith("|")]
    cells = [[cell.strip() for cell in re.findall(r"((?:\\.|[^\\|])*)\|", row[1:])] for row in rows]
    assert {len(row) for row in cells} == {len(AWKWARD) + 1}
    assert all(re.fullmatch(":?-+:?", cell) for cell in cells[1])
    assert cells[0][1:3] == ["a&lt;b&gt;&amp;c", r"50%\_\$x\$\|y"]


def test_names_stay_text_in_latex(awkward):
    latex = awkward.to_latex()
    assert r"{a\textless{}b\textgreater{}\&c}" in latex and r"{50\%\_\$x\$\textbar{}y}" in latex
    assert latex.count(r"\end{tabular}") == 1


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles(awkward, fits, tmp_path):
    wide = compare([*fits.values()] * 3 + [fits["ML"]], rows={"#1": "5%"}, notes="A long note. " * 40)
    tables = [wide.to_latex(), compare(fits, effects=True).to_latex(caption="R&D, 5%", label="tab:r_d")]
    tables += [wide.to_latex(caption="Seven"), r"\typeout{AWKWARD}", awkward.to_latex()]
    source = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        + "\n\n".join(tables)
        + r"\end{document}"
    )
    (tmp_path / "tables.tex").write_text(source, encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "tables.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout.decode(errors="replace")[-1500:]
    assert b"Overfull" not in run.stdout.partition(b"AWKWARD")[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"baseline": "GMM"}, "not one of the fits"),
        ({"keep": "x9"}, "'x9', which is no term"),
        ({"drop": "*"}, "no term to show"),
        ({"drop": 3}, "list of names"),
        ({"labels": ["a"]}, "must be a dict"),
        ({"labels": {"x9": "a"}}, "labels names no term"),
        ({"digits": -1}, "digits must"),
        ({"digits": 10**9}, "at most"),
        ({"z": "yes"}, "True or False"),
        ({"stars": [5]}, "strictly between"),
        ({"effects": "all"}, "effects='all'"),
        ({"by": "variable"}, "effects=True"),
        ({"stats": "r2"}, "stats='r2'"),
        ({"rows": ["a"]}, "rows must be a dict"),
        ({"rows": {"a": [1]}}, "each of the 2 columns"),
        ({"rows": {"a": {"GMM": 1}}}, "names 'GMM'"),
        ({"notes": 3}, "notes must be"),
    ],
)
def test_bad_options(fits, keywords, message):
    with pytest.raises(SpatialEffError, match=message):
        compare(fits, **keywords)


@pytest.mark.parametrize("given", [[], {}, None, "qml", [1], {"a": None}])
def test_only_fits_are_compared(given):
    with pytest.raises(SpatialEffError, match="compare"):
        compare(given)


def test_the_kernel_and_the_spline_are_told_apart_and_labels_need_no_spaces():
    df, w = datasets.load("boston")
    fits = [spregress("CMEDV ~ I(RM**2)", df, w, est="np", score=score) for score in ("kernel", "spline")]
    table = compare(fits, labels={"I(RM**2)": "Rooms"}, keep="I(RM**2)")
    assert list(table.fits) == ["NP", "NP spline"]
    text = " ".join(str(table).split())
    assert (
        "Rooms" in text and "NP: the standard errors tend" in text and "over the coefficients shown" in text
    )
    assert "too small" in str(fits[0]) and "too small" not in str(fits[1])
