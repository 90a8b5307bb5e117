from matplotlib.figure import Figure

import jaxne


def test_a_flat_curve_says_why_and_the_present_value_is_marked():
    life = jaxne.examples.fritillaria_miz()
    flat, falling = Figure().subplots(1, 2)
    for over, ax in (("sexual_variance", flat), ("clonal_variance", falling)):
        curve = jaxne.variance_curve(life, over, clonal_fraction=1)
        jaxne.plot.variance_curve(curve, ax, present=(1, 0.2))
    assert "sexual" in flat.get_title()
    assert not falling.get_title()
    assert falling.collections[0].get_offsets().tolist() == [[1, 0.2]]
