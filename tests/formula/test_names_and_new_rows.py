"""No name changes a fit, and no new row changes the design of another."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import adjscore
from adjscore.formula.reading import read_formula

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)

RNG = np.random.default_rng(0)
N = 30
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=N),
        "a": RNG.normal(50, 5, N),
        "b": RNG.uniform(1, 3, N),
        "g": np.resize(["u", "v", "w"], N),
        "p": RNG.random(N) < 0.5,
        "q": RNG.random(N) < 0.5,
    }
)


def design(formula, data=DATA):
    return read_formula(formula, data).mean


def test_names_that_differ_in_punctuation_have_a_state_each():
    data = {"CD4+": DATA.a, "CD4-": DATA.b}
    built = design("0 + scale(`CD4+`) + scale(`CD4-`)", data)
    assert built.names == ["scale(`CD4+`)", "scale(`CD4-`)"]
    assert_allclose(built.matrix, np.column_stack([(x - x.mean()) / x.std() for x in data.values()]))


@pytest.mark.parametrize(
    "response",
    ["log(`tumor.size`)", "I(`tumor.size` > 2)", "scale(Q('tumor.size'))", "log(tumor.size)", "I(tumor.size.round())"],
)
def test_the_dot_leaves_out_what_the_response_reads(response):
    assert design(f"{response} ~ .", {"tumor.size": DATA.b, "tumor": DATA.a}).names == ["Intercept", "tumor"]


def test_the_dot_with_nothing_left_and_with_many_columns():
    assert design("y ~ .", DATA[["y"]]).names == ["Intercept"]
    wide = pd.DataFrame(np.eye(2, 300)).add_prefix("x ")
    assert design("`x 0` ~ . - 1", wide).names == list(wide)[1:]


@pytest.mark.parametrize("column", ['Q("lambda")', "`lambda`"])
def test_a_reserved_word_inside_a_transform(column):
    assert_allclose(design(f"0 + center({column})", {"lambda": DATA.a}).matrix[:, 0], DATA.a - DATA.a.mean())


def test_the_response_is_no_term_under_another_spelling():
    with pytest.raises(ValueError, match="also among the terms"):
        design("y ~ a + Q('y')")


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("I(p + q)", lambda p, q: p + q),
        ("I(p - q)", lambda p, q: p - q),
        ("I(-p)", lambda p, q: -p),
        ("I((a > 0) + p + q)", lambda p, q: 1 + p + q),
        ("I(p + q >= 2)", lambda p, q: p * q),
        ("np.add(p, q)", lambda p, q: p + q),
        ("I(p.add(q))", lambda p, q: p + q),
        ("exp(p)", lambda p, q: np.exp(p)),
        ("I(p & ~q)", lambda p, q: p * (1 - q)),
        ("I(p.map(lambda one: one + 1))", lambda p, q: p + 1),
    ],
)
def test_arithmetic_on_true_and_false_counts(code, expected):
    assert_allclose(design(f"0 + {code}").matrix[:, 0], expected(DATA.p * 1.0, DATA.q * 1.0), rtol=1e-15)


@pytest.mark.parametrize(("code", "message"), [("I(g == 1)", "text such as 'u'"), ("I(b != '2')", "compares numbers")])
def test_text_is_not_compared_with_a_number(code, message):
    with pytest.raises(ValueError, match=message):
        design(code)


def test_columns_named_as_other_columns_of_the_design_are_all_kept():
    data = DATA.assign(**{"Intercept": DATA.y, "a:b": DATA.y**2, "log(a)": DATA.y**3})
    built = design("Intercept + `a:b` + `log(a)` + log(a) + a:b", data)
    assert len(set(built.names)) == len(built.terms) == 6
    assert_allclose(built.matrix.T, [np.ones(N), DATA.y, DATA.y**2, DATA.y**3, np.log(DATA.a), DATA.a * DATA.b])


def test_long_codes_stay_apart():
    assert design("C(code)", {"code": 10**17 + np.arange(3)}).names[2] == f"C(code)[T.{10**17 + 2}]"


def test_an_arrow_dictionary_is_a_factor_in_its_own_order():
    pyarrow = pytest.importorskip("pyarrow")
    column = pyarrow.DictionaryArray.from_arrays([0, 1, 2, 0], [30, 10, 20])
    frame = pyarrow.table({"g": column}).to_pandas(types_mapper=pd.ArrowDtype)
    assert design("g", frame).names == ["Intercept", "g[T.10]", "g[T.20]"]


def test_three_levels_are_told_of_the_categorical_families():
    with pytest.raises(ValueError, match=r"cumulative or the multinomial family.* I\(g == 'w'\)"):
        design("g ~ a")


AWKWARD = ["C", "I", "Q", "np", "log", "scale", "lambda", "Intercept", "1", "0", ".", "a.b", "a_b", "a b", "µ", "μ"]
AWKWARD += ["_column_0", "_hidden_0", "factor_0", "\\", "a)", "~", "'", "`", "x²", "x2", "{0}", "%"]
FORMULAS = [
    "{y} ~ .",
    "scale({y}) ~ . - {g}",
    "{y} ~ scale({a}) + scale({b}) + C({g}, contr.sum)",
    "{y} ~ poly({a}, 2) + {g}:log({b}) | center({b})",
    "I({y} / {b}) ~ {g} * I({a} - np.mean({a}))",
]


@seeded
@given(
    st.lists(st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=4), min_size=4, max_size=4, unique=True),
    st.sampled_from(FORMULAS),
)
def test_renaming_columns_changes_no_fit(names, formula):
    if "`" in names[3]:
        formula = formula.replace(" - {g}", "")  # The dot stands for the bare name, and Q() is another term.
    data = DATA[["y", "a", "b", "g"]]
    written = [f"Q({name!r})" if "`" in name else f"`{name}`" for name in names]
    renamed = data.set_axis(names, axis=1)
    expected = adjscore.fit(formula.format(y="y", a="a", b="b", g="g"), data, "gaussian")
    fit = adjscore.fit(formula.format(**dict(zip(data, written, strict=True))), renamed, "gaussian")
    assert_array_equal(fit.params, expected.params)
    assert_allclose(fit.predict(renamed[:2]), expected.predict()[:2])


REMEMBERED = [
    "I(a - np.mean(a))",
    "I((a - a.mean()) / a.std())",
    "I(a / max(a))",
    "I(a > np.median(a))",
    "I(a - a[g == 'u'].mean())",
    "I(center(a) + center(a) ** 2)",
    "I(a / len(a))",
    "C(np.digitize(a, np.quantile(a, [0.3, 0.6])))",
    "C(np.where(a > a.mean(), 'high', 'low'), contr.sum)",
    "g * scale(b) + bs(a, df=4) + poly(log(b), 2)",
]
OF_OTHER_ROWS = [
    "I(a.rank())",
    "np.cumsum(a)",
    "np.argsort(a)",
    "I(a - a.groupby(g).transform('mean'))",
    "I(a.shift(1).fillna(0))",
    "I(a / a.size)",
    "I(a.cummax())",
    "I(g.map(a.groupby(g).mean()))",
    "I(g.duplicated())",
]


@pytest.mark.parametrize("terms", REMEMBERED + OF_OTHER_ROWS)
@settings(seeded, max_examples=6)
@given(st.lists(st.integers(0, N - 1), min_size=1, max_size=N))
def test_any_fitted_rows_get_their_own_design_or_are_refused(terms, rows):
    built = design(terms)
    assert_allclose(built.build(DATA), built.matrix)
    try:
        again = built.build(DATA.iloc[rows])
    except ValueError as error:
        assert terms in OF_OTHER_ROWS
        assert "depends on the others" in str(error)  # noqa: PT017
    else:
        assert_allclose(again, built.matrix[rows], atol=1e-12)


def test_prediction_uses_the_statistics_of_the_fit():
    fit = adjscore.fit("y ~ I(a - np.mean(a))", DATA, "gaussian", offset="log(b / b.mean())")
    expected = fit.params.iloc[0] + fit.params.iloc[1] * (70 - DATA.a.mean()) + np.log(5 / DATA.b.mean())
    assert_allclose(fit.predict({"a": [70], "b": [5]}), [expected])
