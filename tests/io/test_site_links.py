"""Links among sites, as pairs and as a square matrix."""

import gzip
from importlib.resources import files

import jax
import numpy as np
import pytest

import jaxne
from jaxne.io import ReadError
from jaxne.io.options import Options
from jaxne.io.populations import read_links
from tests.io.helpers import csv, in_each_format, r_matrix, rds

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

SITES = ["heath", "quarry", "verge", "dune"]
#: Each row is a site that movers leave. The columns too sum to 1, within their rounding.
SHARES = np.array(
    [[0.97, 0.02, 0.01, 0], [0.03, 0.95, 0.02, 0], [0, 0.02, 0.94, 0.04], [0, 0, 0.05, 0.95]]
)
MOVERS = SHARES - np.diag(np.diag(SHARES))
PAIRS = [[a, b, SHARES[i, j]] for i, a in enumerate(SITES) for j, b in enumerate(SITES)]
LINKS = {"dispersal": {(a, b): share for a, b, share in PAIRS if a != b}}


def square(shares, corner="site"):
    return [
        [corner, *SITES],
        *([name, *row] for name, row in zip(SITES, shares.tolist(), strict=True)),
    ]


def links(path, origins=None):
    return read_links(path, SITES, Options(), origins)


def test_the_result_for_the_example(saved):
    fragments = jaxne.read(files("jaxne") / "data" / "fragments.csv")
    sites = jaxne.Metapopulation(fragments, **links(saved(csv(square(SHARES, "from")))))
    result = jaxne.analyze(sites)
    assert result.ne_interval == pytest.approx(609.8, abs=0.05)
    assert result.site_fst == pytest.approx(0.01282, abs=5e-6)


def test_pairs_give_their_matrix_with_batches_and_derivatives():
    fragments = jaxne.read(files("jaxne") / "data" / "fragments.csv")
    pairs = LINKS["dispersal"]
    sites = jaxne.Metapopulation(fragments, pairs, pairs | {("dune", "heath"): [0.1, 0.2]})
    np.testing.assert_allclose(sites.dispersal, [MOVERS.T] * 2)
    np.testing.assert_allclose(sites.pollen[:, 3, 0], [0.1, 0.2])

    def to_heath(share):
        return jaxne.Metapopulation(fragments, {("dune", "heath"): share}).dispersal[0].sum()

    assert jax.grad(to_heath)(0.1) == 1


@pytest.mark.parametrize(
    "rows", [square(SHARES), square(SHARES.T), [["from", "to", "dispersal"], *PAIRS]]
)
def test_in_any_format(tmp_path, rows):
    for path in in_each_format(rows, tmp_path):
        assert links(path) == LINKS


def test_as_people_and_r_keep_a_matrix(saved):
    header, *rows = square(SHARES)
    for content in (
        rds(r_matrix(SHARES, SITES)),
        csv([header[1:], *rows], " "),
        csv([["", *SITES], *rows[::-1]]),
        csv(row[::-1] for row in [header, *rows]),
        csv(
            [[*header, "Remarks"], *([*row, "wet"] for row in rows), ["Total", *SHARES.sum(0), ""]]
        ),
        gzip.compress(csv([["Seed dispersal"], header, *rows]).encode()),
    ):
        assert links(saved(content)) == LINKS


@pytest.mark.parametrize("rows", [square(MOVERS), square(MOVERS, "from"), square(SHARES, "to")])
def test_where_sums_do_not_show_the_direction_it_is_asked(saved, rows):
    with pytest.raises(ReadError, match="--links-from rows"):
        links(saved(csv(rows)))
    assert links(saved(csv(rows)), "rows") == LINKS


def test_columns_may_be_the_origins_and_a_symmetric_matrix_needs_none(saved):
    assert links(saved(csv(square(MOVERS.T))), "columns") == LINKS
    assert links(saved(csv(square(MOVERS + MOVERS.T))))["dispersal"]["dune", "verge"] == 0.09


def test_pollen_sums_to_one_where_it_arrives(saved):
    turned = [["to", "from", "pollen"], *PAIRS]
    assert links(saved(csv(turned)))["pollen"]["heath", "quarry"] == 0.03


@pytest.mark.parametrize(
    ("rows", "origins", "cause"),
    [
        (square(SHARES / 2), None, "do not sum to 1"),
        (square(SHARES * 100), None, "line 2, column 'heath'.*0 to 1"),
        (square(SHARES)[:-1], None, "same sites|no site"),
        ([*square(SHARES)[:-1], ["moor", 0, 0, 0, 1]], None, "line 5.*'moor'"),
        ([["from", "to", "dispersal"], *PAIRS[:2], PAIRS[5]], None, "'quarry'.*0.95"),
        ([["from", "to", "dispersal"], *PAIRS], "rows", "drop --links-from"),
        ([["origin", "target", "dispersal"], *PAIRS], None, "'from', 'to'"),
    ],
)
def test_refusals(saved, rows, origins, cause):
    with pytest.raises(ReadError, match=cause):
        links(saved(csv(rows)), origins)
