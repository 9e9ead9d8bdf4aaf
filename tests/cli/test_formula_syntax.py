"""From a formula's text to its model."""

import gc
import re

import attrs
import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf
from smoothing_builtins import structural as st
from smoothing_builtins.structural.formula import Formula

NAMES = "price", "tv spend", "größe", "a+b (net)", "2020", "men's"
TABLE = {name: pd.Series(np.arange(4.0) + k, name=name) for k, name in enumerate(NAMES)}


@pytest.mark.parametrize(
    ("text", "components"),
    [
        ("level", st.Level()),
        (" Level ( sigma = 0 , ) ", st.Level(sigma=0)),
        ("trend(sigma_slope=1e+0)+cycle(.5e2)", st.Trend(sigma_slope=1) + st.Cycle(50)),
        ("seasonal(365.25, harmonics=3, name=yr)", st.Seasonal(365.25, harmonics=3, name="yr")),
        ("arma(2, 1, ar=[0.5, -0.2])", st.ARMA(2, 1, ar=[0.5, -0.2])),
    ],
)
def test_a_formula_gives_the_model_that_python_does(text, components):
    assert repr(Formula(text).build({})) == repr(st.Structural(components))


def test_columns_are_bare_or_quoted():
    formula = Formula("""regression(price, tv spend, größe, "a+b (net)", '2020', men's, name=x)""")
    assert formula.columns == list(NAMES)
    model = formula.build(TABLE)
    assert model.state_names() == list(NAMES)
    np.testing.assert_array_equal(model.components["x"].loadings(range(4)), pd.DataFrame(TABLE))


@pytest.mark.parametrize(
    ("text", "cls", "field", "values"),
    [
        ("poisson(exposure=größe)", st.Poisson, "exposure", [2, 3, 4, 5]),
        ("binomial(tv spend)", st.Binomial, "trials", [1, 2, 3, 4]),
        ("binomial(10)", st.Binomial, "trials", [10]),
        ("negative-binomial", st.NegativeBinomial, "exposure", [1]),
        ("NegativeBinomial(exposure=price)", st.NegativeBinomial, "exposure", [0, 1, 2, 3]),
    ],
)
def test_a_family_takes_a_column_or_a_number(text, cls, field, values):
    family = Formula("level", text).build(TABLE).observation
    assert type(family) is cls
    assert getattr(family, field).values.ravel().tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trend + seasnal(12)", ">>seasnal<<(12): unknown component. Did you mean 'seasonal'?"),
        ("level(sigm=1)", ">>sigm<<=1): unknown argument of level. Did you mean 'sigma'?"),
        ("level + price", "write regression(price)"),
        ("level + poisson", "Give it to --family"),
        ("y ~ level", ">>~<< level: a formula has no left side"),
        ("level cycle", ">>cycle<<: terms are joined by +"),
        ("level +", "+>><<: a name must come here"),
        ("seasonal(12", ">>(<<12: this is never closed"),
        ("seasonal(12))", ">>)<<: this bracket closes nothing"),
        ("regression('tv)", ">>'<<tv): this is never closed"),
        ("seasonal", "needs its period"),
        ("seasonal(12, 3)", ">>3<<): this value needs a keyword"),
        ("seasonal(twelve)", ">>twelve<<): period takes a number"),
        ("seasonal(12, period=4)", "period is given twice"),
        ("level + seasonal(52.2)", ">>seasonal(52.2)<<: A period of 52.2 is not whole"),
        ("regression(price, 2020)", "or quotes, if it is a column's name"),
        ("regression(log(price))", "Nothing is calculated here"),
        ("level(sigma=2*3)", ">>2*3<<): sigma takes a number"),
        ("arma(ar=[[1]])", "[>>[<<1]]): a number or a column's name must come here"),
        ("__import__('os')", ">>__import__<<('os'): unknown component"),
    ],
)
def test_an_error_marks_its_place(text, message):
    with pytest.raises(sf.InputError, match=re.escape(message)):
        Formula(text)


def test_a_third_partys_class_is_known_by_its_name_and_cannot_replace_a_built_in():
    @attrs.frozen
    class SlowDrift(st.Level):
        weights: st.Covariates = attrs.field(converter=st.Covariates.of)

    @attrs.frozen(kw_only=True)
    class Poisson(st.Gaussian):
        pass

    for name in "slowdrift", "slow-drift":
        model = Formula(f"{name}(price, sigma=2)", "poisson").build(TABLE)
        found = model.components["slowdrift"]
        assert (type(found), found.sigma, found.weights.names) == (SlowDrift, 2, ("price",))
        assert type(model.observation) is st.Poisson
    del SlowDrift, Poisson, model, found
    gc.collect()
