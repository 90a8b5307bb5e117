"""Risks and joined sites, written the plain way for one life history.

This is individuals.py with one thing widened: the fathers are a matrix, with a row for each
mother's stage. `pedigree` is the independent check, and knows nothing of the recurrence. Entry [i,
j] is the flow from j to i, for stages and for sites.
"""

from math import erf, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tests.individuals import IDEAL, Breeding, diversity, draw_flows, left_to_chance, share


class Joined(NamedTuple):
    """One life history whose stages are those of each site in turn."""

    t: np.ndarray
    f: np.ndarray
    site: np.ndarray  # of each stage
    pollen: np.ndarray  # [b, a] is the share of a's outcrossed offspring that are sired in b
    breeding: Breeding


def connect(t, f, breeding=IDEAL, dispersal=0.0, pollen=0.0, moving=None):
    """Join sites that have the rates t[a] and f[a], and the same stages.

    Of the newborns from a, the share dispersal[b, a] settle in b. With `moving`, a mask of stages,
    those who move are instead all who enter such a stage, or stay in one. One number for
    `dispersal` or `pollen` is spread evenly over the other sites.
    """
    t, f = np.asarray(t, float), np.asarray(f, float)
    k, n, _ = t.shape

    def with_home(x):
        away = (x if np.ndim(x) else x / max(k - 1, 1)) * (1 - np.eye(k))
        return away + np.diag(1 - away.sum(0))

    def spread(rates, moves):
        where = np.where(
            np.reshape(moves, (1, -1, 1)), with_home(dispersal)[:, None], np.eye(k)[:, None]
        )
        return np.einsum("bia,aij->biaj", where, rates).reshape(k * n, k * n)

    inputs = [np.broadcast_to(x, (k, n)).ravel() for x in breeding[:4]]
    siring = (
        f.sum(1).ravel() * (1 - inputs[1])
        if breeding.siring is None
        else np.broadcast_to(breeding.siring, (k, n)).ravel()
    )
    survivors, newborns = (np.zeros(n), np.ones(n)) if moving is None else (moving, moving)
    return Joined(
        spread(t, survivors),
        spread(f, newborns),
        np.repeat(np.arange(k), n),
        with_home(pollen),
        Breeding(*inputs, siring),
    )


def by_site(x, site):
    return np.bincount(site, x)


def reach(life, sizes):
    """[j, m]: a father in m's weight with a mother in j, such that `pollen` holds at these
    sizes."""
    weight = share(life.pollen.T, by_site(life.breeding.siring * sizes, life.site))
    return weight[life.site][:, life.site]


def fathers_of(life, weight, sizes):
    mass = weight * life.breeding.siring * sizes
    return share(mass, mass.sum(1, keepdims=True))


def step(between, within, t, f, sizes, breeding, fathers, immigrants=0.0, rng=None):
    """individuals.step, where a mother in j has mates in m with chance fathers[j, m].

    Also returns the shares of each stage that came whole from each other, and those born to each.
    """
    s, d, k, c, _ = breeding
    clonal, sexual = f * d, f * (1 - d) * fathers.any(1)
    mothers = sexual.sum(0) * sizes
    gametes = share(mothers * (1 + s) + (mothers * (1 - s)) @ fathers, sizes)
    cv_sexual, cv_clonal = share(k - 1, gametes), share(c - 1, clonal.sum(0))
    flows = [x * sizes for x in (t, clonal, sexual)]
    if rng is not None:
        flows = draw_flows(rng, t, clonal, sexual, sizes, cv_clonal, cv_sexual)
        maternal = share(mothers * (1 + s), gametes * sizes)
        cv_sexual = left_to_chance(cv_sexual, sizes, maternal)
        cv_clonal = left_to_chance(cv_clonal, sizes)
    after = sum(flows).sum(1) + immigrants
    survived, cloned, born = (share(x, after[:, None]) for x in flows)
    parent = gene_source(s, fathers)
    gamete = born @ parent
    ancestry = survived + cloned + gamete
    own, alike = (1 + within) / 2, np.diag(between)
    gain = share(own - alike, sizes)

    def pairs(route, weight):
        return (route * weight * gain) @ route.T

    new_between = (
        ancestry @ between @ ancestry.T
        + pairs(ancestry, 1) - pairs(survived, 1)
        + pairs(gamete, cv_sexual) + pairs(cloned, cv_clonal)
    )  # fmt: skip
    if rng is not None:
        # The flows are whole, so two members of a stage are drawn from them without replacement.
        siblings = ((parent @ between) * parent).sum(1) + parent**2 @ ((1 + cv_sexual) * gain)
        twice = survived @ alike + cloned @ (alike + (1 + cv_clonal) * gain) + born @ siblings
        np.fill_diagonal(new_between, share(after * np.diag(new_between) - twice, after - 1))
    mates = (between * fathers).sum(1) + np.diag(fathers) * (1 + cv_sexual) * gain
    new_within = (survived + cloned) @ within + born @ (s * own + (1 - s) * mates)
    return new_between, new_within, after, (survived + cloned, born)


def gene_source(selfing, fathers):
    """[j, m]: the chance that a gene of an offspring of a mother in j comes from stage m."""
    return np.diag((1 + selfing) / 2) + ((1 - selfing) / 2)[:, None] * fathers


def depression(between, within, sizes, selfing, fathers, load):
    """By mother's stage: the share of her sexual offspring that live, and their mean F, less that
    of habitual selfing.
    """
    exposed, alone = (
        2 * (1 - selfing) / (2 - selfing),
        share(np.diag(fathers), np.maximum(sizes, 1)),
    )
    chance = np.column_stack([fathers - np.diag(alone), alone])
    inbred = exposed[:, None] * np.column_stack([between, (1 + within) / 2])
    return 1 + (chance * np.expm1(-load[:, None] / 2 * inbred)).sum(1), (chance * inbred).sum(1)


def density_factor(census, capacity, at_capacity, steepness=1.0, allee=0.0, form="theta_logistic"):
    """What multiplies fecundity: `at_capacity` there, and 1 at low density with no Allee effect."""
    x = (census / capacity) ** steepness
    forms = {
        "theta_logistic": 1 - (1 - at_capacity) * x,
        "beverton_holt": 1 / (1 + (1 / at_capacity - 1) * x),
        "ricker": at_capacity**x,
    }
    return np.maximum(forms[form], 0) * share(census, census + allee)


def regulated(t, f, sizes, site, ceiling, immigrants, cut):
    """The rates that hold each site's expected census to its ceiling."""
    stay, born, arrive = (by_site(x, site) for x in (t @ sizes, f @ sizes, immigrants + 0 * sizes))
    if cut == "births":
        return t, f * np.clip(share(ceiling - stay - arrive, born), 0, 1)[site, None]
    keep = np.clip(share(ceiling - arrive, stay + born), 0, 1)[site, None]
    return t * keep, f * keep


def forecast(
    life,
    sizes,
    steps,
    ceiling=np.inf,
    cut="births",
    lethal_equivalents=0.0,
    recessive_lethals=0.5,
    immigrants=0.0,
    years=None,
    rng=None,
):
    """Census and diversity at each step, of each site and then of the whole: (2, steps + 1, sites +
    1).

    `years` is (t, f) with a step axis, in place of the life history's own.
    """
    n, sizes = len(sizes), np.asarray(sizes, float)
    between, within, purged, weight = np.zeros((n, n)), np.zeros(n), np.zeros(n), reach(life, sizes)
    s, d = life.breeding[:2]
    if rng is not None:
        sizes = np.floor(sizes + rng.random(n))
    rates = [np.broadcast_to(x, (steps, n, n)) for x in years or life[:2]]
    parts = [*(life.site == a for a in range(len(life.pollen))), np.ones(n, bool)]

    def seen():
        return [
            (x.sum(), diversity(between, within, x) if x.any() else np.nan)
            for x in sizes * np.array(parts)
        ]

    rows = [seen()]
    for t, f in zip(*rates, strict=True):
        fathers = fathers_of(life, weight, sizes)
        left = 1 - gene_source(s, fathers) @ purged
        live, inbred = depression(
            between,
            within,
            sizes,
            s,
            fathers,
            lethal_equivalents * (1 - recessive_lethals * (1 - left**2)),
        )
        kept = d + (1 - d) * live
        t, f = regulated(t, f * kept, sizes, life.site, ceiling, immigrants, cut)
        breeding = life.breeding._replace(clonal_fraction=d / kept)
        between, within, sizes, (whole, born) = step(
            between, within, t, f, sizes, breeding, fathers, immigrants, rng
        )
        purged = whole @ purged + born @ (1 - left + left**2 * inbred)
        rows.append(seen())
    return np.moveaxis(rows, -1, 0)


def equilibrium(life, census):
    """Fecundity scaled by the site that it enters, so that each keeps its census; and the sizes."""
    z, member = np.linalg.inv(np.eye(len(life.t)) - life.t), np.eye(len(census))[life.site]
    sizes = member @ census
    for _ in range(2000):
        cohorts = z @ (member * (life.f @ sizes)[:, None])
        scale = np.linalg.solve(member.T @ cohorts, census)
        sizes = cohorts @ scale
    return life.f * scale[life.site, None], sizes


def analyze(life, census):
    """The long-run results, from the dense matrix of `step`. Every stage must be occupied."""
    (f, sizes), n = equilibrium(life, np.asarray(census, float)), len(life.t)
    fathers = fathers_of(life, reach(life, sizes), sizes)

    def apart(x):
        between, within, *_ = step(
            1 - x[n:].reshape(n, n), 1 - x[:n], life.t, f, sizes, life.breeding, fathers
        )
        return 1 - np.concatenate([within, between.ravel()])

    eta, x = dominant(apart, n + n * n)
    state = 1 - x[n:].reshape(n, n), 1 - x[:n]
    local = np.array(
        [diversity(*state, sizes * (life.site == a)) for a in range(len(census))]
    ) / diversity(*state, sizes)

    s, d = life.breeding[:2]
    survived, cloned, born = (x * sizes / sizes[:, None] for x in (life.t, f * d, f * (1 - d)))
    new = cloned + born @ gene_source(s, fathers)
    roots, vectors = np.linalg.eig((survived + new).T)
    stationary = vectors[:, roots.real.argmax()].real
    stationary /= stationary.sum()
    interval = 1 / (stationary @ new).sum()
    return {
        "loss": 1 - eta,
        "interval_time": interval,
        "ne_interval": 0.5 / (1 - eta**interval),
        "site_fst": 1 - local @ census / np.sum(census),
        "site_diversity": local,
        "site_ancestry": by_site(stationary, life.site),
        "sizes": sizes,
    }


def dominant(linear, size):
    """The dominant eigenvalue of a linear map and its vector, by squaring, which never subtracts.

    The map takes its input from 1, so it is given one so large that the 1 is lost.
    """
    matrix = np.array([linear(1e40 * x) for x in np.eye(size)]).T / 1e40
    power = matrix
    for _ in range(40):
        power = power @ power
        power /= power.max()
    x = power.sum(1) / power.sum(1).mean()
    return (matrix @ x).mean(), x


def random_years(rng, t, f, steps, survival=0.0, fecundity=0.0, correlation=0.0, catastrophes=()):
    """Yearly (t, f) with the given means: one normal deviate a year for survival, and one for
    fecundity.

    A stage's total survival s has the SD `survival * sqrt(s (1 - s))`, and fecundity the CV
    `fecundity`. A catastrophe is its chance, and the factors on survival and on fecundity.
    """
    total = t.sum(0).clip(1e-12, 1 - 1e-12)
    edge = np.array([NormalDist().inv_cdf(x) for x in total])
    z, other = rng.standard_normal((2, steps, 1))
    rho = _probit_correlation(
        edge, np.broadcast_to(survival, total.shape) ** 2 * total * (1 - total)
    )
    lived = 0.5 + 0.5 * np.vectorize(erf)((edge + np.sqrt(rho) * z) / np.sqrt(1 - rho) / sqrt(2))
    sigma = np.sqrt(np.log1p(np.square(fecundity)))
    bred = np.exp(sigma * (correlation * z + sqrt(1 - correlation**2) * other) - sigma**2 / 2)
    for chance, on_survival, on_fecundity in catastrophes:
        struck = rng.random((steps, 1)) < chance
        lived, bred = (
            lived * np.where(struck, on_survival, 1),
            bred * np.where(struck, on_fecundity, 1),
        )
    return t * (lived / total)[:, None], f * bred[:, None]


def _probit_correlation(edge, variance):
    """The rho at which Phi((edge + sqrt(rho) z) / sqrt(1 - rho)) has that variance (Plackett's
    integral).
    """
    angle = np.linspace(0, np.pi / 2, 2001)
    density = np.exp(-(edge[:, None] ** 2) / (1 + np.sin(angle))) / (2 * np.pi)
    reached = (
        np.cumsum(np.pad(density[:, 1:] + density[:, :-1], [(0, 0), (1, 0)]), 1) * angle[1] / 2
    )
    return np.sin([np.interp(v, row, angle) for v, row in zip(variance, reached, strict=True)])


def pedigree(
    rng,
    life,
    sizes,
    steps,
    ceiling=np.inf,
    cut="births",
    lethal_equivalents=0.0,
    recessive_lethals=0.5,
    years=None,
):
    """`forecast`'s result for one random pedigree, by the exact kinship of every pair.

    A sexual newborn survives with chance exp(-F * lethal_equivalents / 2), by its own F, so this is
    for outcrossers. The share `recessive_lethals` of that load is instead carried as lethal
    alleles, which get purged.
    """
    n, k = len(sizes), len(life.pollen)
    s, d, variance, clonal_variance, siring = life.breeding
    assert (variance == 1).all() and (clonal_variance == 1).all(), (
        "individuals.pedigree has uneven success"
    )
    stage = np.repeat(np.arange(n), np.floor(sizes + rng.random(n)).astype(int))
    kin, weight = np.eye(len(stage)) / 2, reach(life, np.asarray(sizes, float))
    owners = np.repeat(
        np.arange(len(stage)), rng.poisson(lethal_equivalents * recessive_lethals, len(stage))
    )
    lethals = (np.arange(len(stage))[:, None] == owners).astype(float)
    load, ceiling = lethal_equivalents * (1 - recessive_lethals) / 2, np.broadcast_to(ceiling, k)
    rates = [np.broadcast_to(x, (steps, n, n)) for x in years or life[:2]]
    rows = np.full((steps + 1, k + 1, 2), [0, np.nan])
    for now in range(steps + 1):
        if not len(stage):
            break
        for a, here in enumerate([*(life.site[stage] == a for a in range(k)), stage >= 0]):
            if here.any():
                rows[now, a] = here.sum(), 1 - here @ kin @ here / here.sum() ** 2
        if now == steps:
            break
        t, f = (x[now] for x in rates)
        fate = (rng.random(len(stage)) >= np.cumsum(t, 0)[:, stage]).sum(0)
        alive = np.flatnonzero(fate < n)
        into, mother = np.divmod(
            np.repeat(np.arange(n * len(stage)), rng.poisson(f[:, stage]).ravel()), len(stage)
        )
        sexual = rng.random(len(mother)) >= d[stage[mother]]
        odds = np.cumsum(weight[stage[mother]][:, stage] * siring[stage], 1)
        father = (odds < rng.random((len(mother), 1)) * odds[:, -1:]).sum(1)
        father = np.where(sexual & (rng.random(len(mother)) >= s[stage[mother]]), father, mother)
        drawn = sum(rng.random(lethals[x].shape) < lethals[x] / 2 for x in (mother, father))
        genes = np.where(sexual[:, None], drawn, lethals[mother])
        lives = (
            (odds[:, -1] > 0)
            & (rng.random(len(mother)) < np.exp(-load * kin[mother, father]))
            & (genes < 2).all(1)
        )
        born = np.flatnonzero(lives | ~sexual)
        a, b = np.concatenate([alive, mother[born]]), np.concatenate([alive, father[born]])
        stage, new = np.concatenate([fate[alive], into[born]]), np.arange(len(a)) >= len(alive)
        sexual, lethals = (
            np.concatenate([0 * alive, sexual[born]]),
            np.concatenate([lethals[alive], genes[born]]),
        )
        keep = np.zeros(len(a), bool)
        for site in range(k):
            here = np.flatnonzero(life.site[stage] == site)
            order = here[np.argsort(rng.random(len(here)) + (cut == "births") * new[here])]
            keep[order[: int(min(len(here), ceiling[site]))]] = True
        keep |= ~new & (cut == "births")
        a, b, stage, sexual, lethals = (x[keep] for x in (a, b, stage, sexual, lethals))
        own = np.where(sexual, (1 + kin[a, b]) / 2, kin[a, a])
        half = (kin[a] + kin[b]) / 2
        kin, lethals = (half[:, a] + half[:, b]) / 2, lethals[:, lethals.any(0)]
        np.fill_diagonal(kin, own)
    return np.moveaxis(rows, -1, 0)
