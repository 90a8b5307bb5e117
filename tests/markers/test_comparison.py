import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne.markers import observed
from jaxne.markers.genotypes import pool_of, sorted_into_samples
from tests.cases import rates
from tests.individuals import Breeding
from tests.lowering import assert_stays_on_device
from tests.markers import oracle as markers

LIFE = jaxne.examples.tsuzuki_three_stage()
PAIRS = np.triu_indices(3, 1)


def study(stages=(0, 1, 2), steps=(0, 0, 0), apart=0.05, sizes=(12, 20, 14), missing=0.15):
    """Three samples at 30 loci, whose allele frequencies differ by about `apart`."""
    rng, sample = np.random.default_rng(1), np.repeat(range(3), sizes)
    p = rng.dirichlet([1 / (3 * apart)] * 3, (3, 30)).cumsum(-1)
    alleles = (rng.random((len(sample), 30, 2, 1)) > p[sample][:, :, None, :-1]).sum(-1)
    alleles[rng.random(alleles.shape) < missing] = -1
    return jaxne.Genotypes(alleles, [stages[g] for g in sample], np.array(steps)[sample]), sample


def test_the_worked_example_of_two_samples_of_three():
    alleles = np.array(
        [[0, 0, 0, 1], [0, 1, 1, 1], [0, 0, -1, -1], [1, 1, 0, 2], [0, 1, 2, 2], [1, 1, 0, 0]]
    ).reshape(6, 2, 2)
    sample = np.repeat([0, 1], 3)
    assert_allclose(markers.differences(alleles, sample)[0, 1], [13 / 18, 7 / 8])
    samples = sorted_into_samples(jaxne.Genotypes(alleles, sample), "ab")
    assert_allclose(observed.observe(alleles, samples, float).divergence[0, 1], 0.426086957)


@pytest.mark.parametrize(
    ("stages", "steps", "removed", "thousandths"),
    [
        ((0, 1, 2), (0, 0, 0), False, [1.44046904, 1.18784472, 0.19985315]),
        ((0, 0, 0), (0, 5, 10), False, [2.1576458, 3.66507221, 2.1576458]),
        ((0, 0, 0), (0, 5, 10), True, [3.51174876, 4.97292723, 3.51174876]),
    ],
)
def test_expected_values_of_the_three_stage_life(stages, steps, removed, thousandths):
    result = jaxne.compare_markers(LIFE.replace(census=300), study(stages, steps)[0], removed)
    assert_allclose(1000 * result.expected[PAIRS], thousandths, rtol=1e-7)


@pytest.mark.parametrize(("removed", "value"), [(False, 0.999), (True, 1.9985)])
def test_an_annual_gives_the_two_plans_of_waples(removed, value):
    annual = jaxne.LifeHistory(np.zeros((3, 3)), np.diag([1.0, 0, 0]), 1000)
    result = jaxne.compare_markers(annual, study((0, 0, 0), (0, 4, 6))[0], removed)
    assert_allclose(2000 * result.expected[0, 1], value, atol=5e-5)


SEXES = np.array([[0.2, 0, 0], [0.3, 0.7, 0], [0.2, 0, 0.5]]), np.outer([1, 0, 0], [0, 1.1, 0])
CASES = {
    "genes": (rates(LIFE), None, (0, 1, 2), (0, 0, 0)),
    "selfing": (rates(LIFE), {"selfing": 0.7}, ((0, 1), (1, 2), 0), (3, 3, 10)),
    "clones": (rates(LIFE), {"clonal_fraction": 0.6}, (2, (0, 1, 2), 1), (0, 1, 37)),
    "sexes": (SEXES, {"siring": [0, 0, 1.0], "sexual_variance": 2}, (1, 2, (1, 2)), (0, 0, 5)),
}


@pytest.mark.parametrize("removed", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_it_matches_the_oracle(case, removed):
    (t, f), breeding, stages, steps = CASES[case]
    genotypes, sample = study(stages, steps)
    alleles = genotypes.alleles
    # Loci that a sample lacks, has once, and loses when one individual is left out.
    alleles[:12, 0], alleles[1:12, 1], alleles[2:12, 2], alleles[:2, 1:3] = -1, -1, -1, [0, 1]
    alleles[1, 1] = -1
    life = jaxne.LifeHistory(t, f, 200, breeding=breeding and jaxne.Breeding(**breeding))
    result = jaxne.compare_markers(life, genotypes, removed)
    pools = np.array([np.isin(range(3), x) for x in stages])

    def model(census):
        return markers.expected(t, f, census, pools, steps, Breeding(**breeding or {}), removed)

    h, want = markers.differences(alleles, sample), model(200)
    own = np.einsum("ggl->gl", h)
    shared = np.nansum(own[:, None] + 0 * own, -1)
    assert_allclose(result.observed, markers.divergence(h), atol=1e-14)
    assert_allclose(result.heterozygosity, np.nanmean(own, 1))
    assert_allclose(result.observed_log_ratios, np.log(shared / shared.T), atol=1e-14)
    assert_allclose(result.expected, markers.divergence(want[..., None]), atol=1e-10)
    logs = np.log(np.diag(want))
    assert_allclose(result.expected_log_ratios, logs[:, None] - logs, atol=1e-10)
    weight = 1 / np.add.outer(*[1 / np.bincount(sample)] * 2)[PAIRS] ** 2
    mean_observed, mean_expected = (
        np.average(markers.divergence(x)[PAIRS], weights=weight) for x in (h, want[..., None])
    )
    assert_allclose(result.excess, mean_observed - mean_expected)
    fit = markers.drift_ratio(alleles, sample, want) if mean_expected > 0 else [np.nan] * 2
    assert_allclose([result.ratio, result.ratio_error], fit)
    pair = sample < 2
    ratio, error = markers.drift_ratio(alleles[pair], sample[pair], want[:2, :2])
    assert_allclose(result.observed_error[0, 1], error / abs(ratio) * abs(result.observed[0, 1]))


@pytest.mark.parametrize("counted", [None, "adults"])
def test_the_implied_census_and_its_limits_solve_their_equations(counted):
    genotypes, sample = study((0, 0, 0), (0, 10, 20), apart=0.08)
    life = LIFE.replace(counted=counted, breeding=jaxne.Breeding())
    result, pools = jaxne.compare_markers(life, genotypes), np.eye(3)[[0, 0, 0]]
    for end, errors in (("", 0), ("_low", 1.96), ("_high", -1.96)):
        census = float(getattr(result, "implied_census" + end))
        there = jaxne.analyze(life.replace(census=census))
        model = markers.expected(*rates(LIFE), float(there.sizes.sum()), pools, (0, 10, 20))
        ratio, error = markers.drift_ratio(genotypes.alleles, sample, model)
        assert_allclose(ratio + errors * error, 1, rtol=1e-6)
        assert_allclose(getattr(result, "implied_ne" + end), there.ne_interval, rtol=1e-6)


def test_pieces_allele_numbers_and_row_order_change_nothing(monkeypatch):
    genotypes, sample = study()
    whole = jaxne.compare_markers(LIFE, genotypes)
    monkeypatch.setattr(observed, "_PIECE_CALLS", 1)
    lengths = np.where(genotypes.alleles < 0, -1, 100_000 - 4 * genotypes.alleles)[::-1]
    other = jaxne.Genotypes(lengths, np.array(LIFE.stages)[sample][::-1], 2020)
    parts = jaxne.compare_markers(LIFE, other)
    assert parts.samples == LIFE.stages
    assert_allclose([parts.ratio, parts.ratio_error], [whole.ratio, whole.ratio_error])
    assert lengths.max() == 100_000


def test_batches_and_collections_give_what_each_member_does():
    genotypes, _ = study(LIFE.stages, (0, 4, 9))
    one = jaxne.compare_markers(LIFE, genotypes)
    batch = jaxne.compare_markers(LIFE.replace(census=[100, 5000, -1]), genotypes)
    assert batch.to_frame()["status"].tolist() == ["ok", "ok", "invalid_input"]
    assert batch.verdict[2] == "" and np.isnan(batch.implied_census[2])
    assert_allclose(batch.implied_census[:2], one.implied_census, rtol=1e-6)
    turned = jaxne.LifeHistory(*(x[::-1, ::-1] for x in rates(LIFE)), 100, LIFE.stages[::-1])
    both = jaxne.compare_markers(jaxne.Collection.of({"a": LIFE, "b": turned}), genotypes)
    assert_allclose(both.ratio, one.ratio)
    assert both["b"].conclusion() == one.conclusion()
    mixed = jaxne.Collection.of({"a": LIFE, "b": jaxne.examples.tsuzuki_two_stage()})
    with pytest.raises(ValueError, match="'a'.*'b'.*stages"):
        jaxne.compare_markers(mixed, genotypes)


def test_float32_keeps_three_digits_at_a_large_census():
    genotypes, _ = study((0, 1, 0), (0, 0, 10))
    fine = jaxne.compare_markers(LIFE.replace(census=1e6), genotypes)
    with jax.enable_x64(False):
        rough = jaxne.compare_markers(jaxne.LifeHistory(*rates(LIFE), 1e6), genotypes)
    assert rough.ratio.dtype == np.float32
    for name in ("ratio", "ratio_error", "implied_census", "implied_ne_low"):
        assert_allclose(getattr(rough, name), getattr(fine, name), rtol=1e-3)


def test_derivatives_under_jit_match_differences():
    genotypes, _ = study((0, 0, 0), (0, 10, 20))

    def found(selfing):
        result = jaxne.compare_markers(LIFE.replace(breeding=jaxne.Breeding(selfing)), genotypes)
        return jnp.stack([result.ratio, result.implied_census, result.implied_ne_low])

    slopes = jax.jit(lambda x: jax.jvp(found, (x,), (1.0,))[1])(0.3)
    assert_allclose(slopes, (found(0.3001) - found(0.2999)) / 2e-4, rtol=1e-4)


def test_counts_jackknives_and_fit_stay_on_the_device():
    def count(sums, alleles, member, block):
        sums = observed.add_piece(sums, alleles, member, block, kinds=2)
        return observed.jackknifed(sums, member, jnp.arange(observed.BLOCKS) < 8)

    piece = np.zeros((2, 64, 8), np.int16), np.zeros(64, np.int32), np.arange(8)
    assert_stays_on_device(count, observed.empty_sums(64, 3, float), *piece)
    genotypes, _ = study()
    assert_stays_on_device(lambda life: jaxne.compare_markers(life, genotypes).implied_ne, LIFE)


def mentions(result, *facts):
    """Whether one of the result's notes has all the facts."""
    return any(all(fact in note for fact in facts) for note in result.notes())


def test_each_verdict_says_what_it_cannot_tell():
    def said(census, apart, **design):
        genotypes, _ = study((0, 0, 0), (0, 10, 20), apart, **design)
        return jaxne.compare_markers(LIFE.replace(census=census), genotypes)

    weak = said(1000, 1e-6)
    assert weak.verdict == "agrees" and weak.implied_census_high == np.inf
    assert f"{weak.implied_census_low:,.0f} or more" in repr(weak)
    more = said(1000, 0.08)
    assert more.verdict == "more_drift" and "immigrants" in more.conclusion()
    assert f"{more.implied_census_low:.0f} to {more.implied_census_high:.0f}" in more.conclusion()
    less = said(15, 1e-6)
    assert less.verdict == "less_drift" and "seed bank" in less.conclusion()
    assert mentions(less, "seed at 0", "12", "6.3")


def test_one_negative_expectation_does_not_turn_an_excess_into_less_drift():
    meadow = jaxne.read(jaxne.examples.fritillaria_file().with_name("herb.csv"), 300)["meadow"]
    # The seeds and the flowering plants of one step lie far apart, with a third sample between.
    rng, sample = np.random.default_rng(0), np.repeat(range(3), (100, 100, 100))
    alleles = rng.random((300, 30, 2)) < np.array([0.2, 0.8, 0.5])[sample, None, None]
    stages, steps = np.array(["seed", "flowering", "rosette"]), np.array([0, 0, 0])
    genotypes = jaxne.Genotypes(alleles.astype(int), stages[sample], steps[sample])
    result = jaxne.compare_markers(meadow, genotypes)
    assert result.expected[PAIRS].min() < 0 < result.expected[PAIRS].mean()
    assert result.verdict == "more_drift" and np.isnan(result.ratio)
    assert_allclose(result.excess, (result.observed - result.expected)[PAIRS].mean())


def test_no_estimate_is_made_where_the_model_has_none():
    beyond = jaxne.compare_markers(LIFE, study(apart=2)[0])
    assert np.isnan(beyond.implied_census) and beyond.implied_census_low == 0
    assert beyond.verdict == "more_drift" and "below the least" in repr(beyond)
    twins = jaxne.LifeHistory(np.zeros((3, 3)), np.ones((3, 3)), 100)
    alike = jaxne.compare_markers(twins, study()[0])
    assert np.isnan(alike.ratio) and "no divergence" in alike.conclusion()
    annual = jaxne.LifeHistory(np.zeros((3, 3)), np.diag([1.0, 0, 0]), 100)
    empty = jaxne.compare_markers(annual, study()[0])
    assert empty.status == jaxne.Status.INVALID_INPUT and mentions(empty, "stage", "2, 3")
    genotypes, sample = study()
    genotypes.alleles[:, 1:] = 0
    lone = jaxne.compare_markers(LIFE, genotypes)
    assert lone.verdict == "" and "no verdict" in lone.conclusion()


def test_individuals_that_are_left_out_are_counted_in_a_note():
    genotypes, sample = study()
    alleles = np.concatenate([genotypes.alleles, genotypes.alleles[:4], np.full((1, 30, 2), -1)])
    more = jaxne.Genotypes(alleles, [*sample, None, np.nan, "any", "any", 0])
    result = jaxne.compare_markers(LIFE, more)
    assert result.ratio == jaxne.compare_markers(LIFE, genotypes).ratio
    assert mentions(result, "stage", "2 of 51") and mentions(result, "3", "any")
    assert mentions(result, "genotype", "1 of 51")
    bands = jaxne.Genotypes(genotypes.alleles[:, :, [0, 0]], sample)
    said = repr(jaxne.compare_markers(LIFE, bands))
    assert "dominant" in said and "too narrow" in said and "too narrow" not in repr(result)


def test_pools_are_found_by_name():
    ages = "1", "Old 2", "3+"
    found = [pool_of(x, ages) for x in ("3+", "1 + old2", "3++1", "1+3+", "ANY", (2, "1"))]
    assert found == [(2,), (0, 1), (0, 2), (0, 2), (0, 1, 2), (0, 2)]


SIX = np.zeros((6, 2, 2), int)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((SIX, None), "no individual has a stage"),
        ((SIX, "seedling"), "unknown stage 'seedling'"),
        ((SIX, 3), r"unknown stage 3 \(from 0\)"),
        ((SIX, "adult"), "a single sample, 'adult'"),
        ((SIX, [0, 1] * 3), "share no locus that varies"),
        ((SIX, [0, 1]), "2 values, but there are 6"),
        ((SIX, 0, 0.5), "step must be whole"),
        ((SIX, 0, [0, 20100] * 3), "apart"),
        ((SIX, 0, 0, [*"abcdea"]), "'a' is repeated at one step"),
        ((SIX, 0, [0, 1] * 3, [*"abcdea"]), "cannot have removed"),
        ((SIX - 9, 0), "holds -9"),
        ((SIX[..., 0], 0), "dominant"),
        ((np.zeros((6, 2, 4), int), 0), "ploidy of 4"),
    ],
)
def test_refusals_name_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        jaxne.compare_markers(LIFE, jaxne.Genotypes(*arguments), removed=True)
