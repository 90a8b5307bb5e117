import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxne
from jaxne import LifeHistory, Status, examples
from tests import cases, reference

T, F = cases.rates(examples.tsuzuki_two_stage())
ROWS = 6


def plan(objective, t, lower, upper, budget=np.inf, floor=None, costs=1.0):
    """Plans in one fixed shape, so that the tests share a compilation."""

    def rows(survival, fecundity=F):
        return LifeHistory(survival, fecundity, np.full(ROWS, 100))

    life = rows(t)
    floor = jaxne.describe(life).growth_rate if floor is None else np.broadcast_to(floor, ROWS)
    options = {"budget": np.broadcast_to(budget, ROWS), "min_growth_rate": floor}
    costs = rows(costs * np.ones((2, 2)), np.ones((2, 2)))
    return jaxne.optimize(life, rows(*lower), rows(*upper), objective, costs=costs, **options)


@pytest.mark.parametrize("objective", ["eta", "ne"])
def test_matches_a_grid_over_two_rates(objective):
    """Growth to adult and adult stasis vary; the budget and the floor on λ differ by row."""
    lower, upper = T.copy(), T.copy()
    lower[1], upper[1] = [0.4, 0.05], [0.95, 0.6]
    budgets, floors = np.array([np.inf, np.inf, 0.1, 0.1, 0.3, 0]), np.array([1, 0, 1, 0, 1.05, 0])
    costs = np.array([[1, 1], [1, 2.0]])
    found = plan(objective, T, (lower,), (upper,), budgets, floors, costs)
    assert found.converged.all()

    grid = np.tile(T, (221, 221, 1, 1))
    grid[..., 1, 0] = np.linspace(0.4, 0.95, 221)[:, None]
    grid[..., 1, 1] = np.linspace(0.05, 0.6, 221)
    grid = grid[(grid.sum(-2) <= 1).all(-1)]
    values = reference.analyze(grid, F, 100)[objective]
    growth, spent = reference.dominant(grid + F)[0], (costs * np.abs(grid - T)).sum((1, 2))
    for row in range(ROWS):
        allowed = (growth >= floors[row]) & (spent <= budgets[row] + 1e-12)
        best = values[allowed].argmax()
        assert found.value[row] >= values[allowed][best] * (1 - 1e-9)
        assert_allclose(found.life.survival[row], grid[allowed][best], atol=0.01)
    assert (found.cost <= budgets + 1e-12).all()
    assert (found.growth_rate >= floors - 1e-12).all()


def test_plans_keep_every_constraint():
    rng = np.random.default_rng(0)
    t = reference.benchmark_rates(rng, 2, ROWS)[0]
    lower, upper = (0.5 * t, 0.5 * F), (t * [[1.5, 1.02], [1.5, 1.02]], 1.3 * F)
    budget = rng.uniform(0.05, 1, ROWS)
    found = plan("ne", t, lower, upper, budget)
    new_t, new_f = cases.rates(found.life)
    assert found.converged.all()
    assert (
        (lower[0] <= new_t) & (new_t <= upper[0]) & (lower[1] <= new_f) & (new_f <= upper[1])
    ).all()
    assert (new_t.sum(1) <= 1 + 1e-14).all()
    assert (reference.dominant(new_t + new_f)[0] >= reference.dominant(t + F)[0] - 1e-13).all()
    assert ((np.abs(new_t - t) + np.abs(new_f - F)).sum((1, 2)) <= budget + 1e-13).all()
    assert_allclose(found.ne, reference.analyze(new_t, new_f, 100)["ne"], rtol=1e-9)
    assert (found.ne > found.start_ne).all()


def test_by_default_it_never_advises_killing_plants():
    life = LifeHistory(T, F, np.full(ROWS, 100))
    lower = life.replace(survival=T * [[1, 0.5], [1, 1]])
    found = jaxne.optimize(life, lower, life, "ne")
    assert found.converged.all()
    assert_allclose(found.life.survival, life.survival, atol=1e-8)
    free = plan("ne", T, (lower.survival,), (T,), floor=0)
    assert (free.ne > 1.1 * free.start_ne).all()


def test_each_row_reports_its_own_outcome():
    t, lower, upper = (np.tile(x, (ROWS, 1, 1)) for x in (T, 0.9 * T, 1.1 * T))
    upper[1] = 0.95 * T  # λ must fall
    lower[2, :, 0] = upper[2, :, 0] = [0.255, 0.75]  # survival must pass 1
    lower[3] = 1.05 * T  # the budget cannot reach the bounds
    upper[4, 0, 0] = np.nan
    t[5, :, 1] = [0, 1]
    found = plan("ne", t, (lower,), (upper,), budget=[1, 1, 1, 0.01, 1, 1])
    expected = [Status.OK, *[Status.INFEASIBLE] * 3, Status.INVALID_INPUT, Status.IMMORTAL]
    assert list(found.status) == expected
    assert np.isnan(found.life.survival[1:]).all()
    assert "No feasible plan" in repr(found)


def test_wrong_arguments_raise():
    life = examples.tsuzuki_two_stage()
    with pytest.raises(ValueError, match="unknown objective"):
        jaxne.optimize(life, life, life, "fst")
    with pytest.raises(ValueError, match="upper has 3 stages but life has 2"):
        jaxne.optimize(life, life, examples.fritillaria_miz())
