import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import LifeHistory, examples
from tests import cases, reference

OBSERVED = examples.fritillaria_fractions()["Miz"]
OPTIONS = {
    "clonal_fraction": np.array([1, 0.5, 0.2]),
    "sexual_variance": np.array([1.0, 2, 3]),
    "clonal_variance": np.array([2, 1.5, 4]),
    "inbreeding": np.array(0.1),
}


def central(function, x, step=1e-6):
    bumps = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(function(x + b) - function(x - b)) / (2 * step) for b in bumps], x.shape)


@pytest.mark.parametrize("fractions", [None, OBSERVED])
def test_every_derivative_matches_finite_differences(fractions):
    life = examples.fritillaria_miz()
    point = dict(zip(("survival", "fecundity"), cases.rates(life), strict=True)) | OPTIONS

    def ratio(**changes):
        t, f, *rest = (point | changes).values()
        return reference.variance_ne(t, f, fractions, *rest)["ne_ratio"]

    slopes = jaxne.variance_sensitivity(life, fractions=fractions, **OPTIONS)
    scaled = jaxne.variance_elasticity(life, fractions=fractions, **OPTIONS)
    for name, x in point.items():
        expected = central(lambda value, name=name: ratio(**{name: value}), x)
        assert_allclose(getattr(slopes, name), expected, rtol=1e-5, atol=1e-9)
        assert_allclose(getattr(scaled, name), expected * x / ratio(), rtol=1e-5, atol=1e-9)
    assert slopes.generation_time == pytest.approx(-ratio() / 13.3989, rel=1e-5)
    assert scaled.generation_time == pytest.approx(-1)
    frame = scaled.to_frame().set_index(["rate", "from"])
    assert frame.elasticity["clonal_variance"]["multileaf"] == scaled.clonal_variance[1]
    assert_allclose(slopes.as_elasticity().to_frame().elasticity, frame.elasticity, atol=1e-14)


def test_grad_reaches_the_fractions_and_a_given_time():
    t, f = cases.rates(examples.fritillaria_miz())

    def ours(x):
        return jaxne.variance_ne(LifeHistory(t, f, x[4]), x[:3], generation_time=x[3]).ne

    def expected(x):
        return x[4] * reference.variance_ne(t, f, x[:3], time=x[3])["ne_ratio"]

    x = np.array([93.5, 3.8, 2.7, 13.4, 200])
    assert_allclose(jax.grad(ours)(x), central(expected, x), rtol=1e-6)


def test_the_vignettes_curve_over_clonal_variance():
    options = {"fractions": OBSERVED, "generation_time": 13.399, "form": "nestage"}
    life = examples.fritillaria_miz()
    curve = jaxne.variance_curve(
        life, "clonal_variance", [1, 2, 5, 10], clonal_fraction=1, **options
    )
    assert list(np.round(np.asarray(curve.ne_ratio), 4)) == [0.3881, 0.1953, 0.0784, 0.0393]
    assert list(np.round(np.asarray(curve.variance), 6)) == [0.384619, 0.764229, 1.903059, 3.801109]
    assert list(curve.to_frame().clonal_variance) == [1, 2, 5, 10]
    assert_allclose(
        jaxne.variance_curve(life, "clonal_fraction", **options).ne_ratio, 0.388085, atol=5e-7
    )


def test_the_curve_over_generation_time_and_its_plot():
    from matplotlib.figure import Figure

    curve = jaxne.variance_curve(examples.fritillaria_miz(), "generation_time")
    assert_allclose(curve.ne_ratio * curve.values, 2.977, atol=5e-4)
    ax = jaxne.plot.variance_curve(curve, Figure().add_subplot(), label="$5 site$")
    assert_allclose(ax.lines[0].get_ydata(), curve.ne_ratio)
    assert ax.get_legend().texts[0].get_text() == r"\$5 site\$"
    with pytest.raises(ValueError, match="unknown over"):
        jaxne.variance_curve(examples.fritillaria_miz(), "census")
