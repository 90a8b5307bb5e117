"""Genotypes against the model (docs/markers.md), written the plain way for one population.

`genotypes` is (individuals, loci, 2) of allele numbers from 0, with -1 where one is missing.
A sample is the individuals of one stage, or one pool of stages, at one step.
`gene_drop` is the independent check: it breeds individuals, and knows nothing of the recurrence.
"""

import numpy as np

from tests import individuals
from tests.individuals import IDEAL
from tests.viability import dominant


def differences(genotypes, sample):
    """H[g, h, locus]: the chance that genes of two different individuals differ, or NaN."""
    member = np.eye(sample.max() + 1)[sample]
    typed = (genotypes >= 0).all(2)
    copies = (genotypes[..., None] == np.arange(genotypes.max() + 1)).sum(2) * typed[..., None]
    count, size = np.tensordot(member, copies, (0, 0)), member.T @ typed
    same, pairs = np.einsum("gla,hla->ghl", count, count), 4 * size[:, None] * size
    own = np.arange(len(size))
    same[own, own] -= member.T @ (copies**2).sum(2)
    pairs[own, own] -= 4 * size
    return 1 - same / np.where(pairs > 0, pairs, np.nan)


def divergence(h):
    """Hudson's F_st for each pair of samples, from H[g, h, locus], by the loci that both have."""
    own = np.einsum("ggl->gl", h)
    gap = h - (own[:, None] + own) / 2
    return np.nansum(gap, -1) / np.nansum(h + 0 * gap, -1)


def expected(t, f, census, pools, times, breeding=IDEAL, removed=False):
    """The model's H[g, h], up to a factor. pools[g] marks the stages from which g was drawn."""
    n = len(t)
    f, sizes = individuals.equilibrium(t, f, census)

    def apart(x):
        between, within, _ = individuals.step(
            1 - x[n:].reshape(n, n), 1 - x[:n], t, f, sizes, breeding
        )
        return 1 - np.concatenate([within, between.ravel()])

    eta, x = dominant(apart, n + n * n)
    distinct = x[n:].reshape(n, n)
    anyone = distinct + np.diag((x[:n] / 2 - np.diag(distinct)) / sizes)

    clonal, sexual, s, fathers, *_ = individuals.parents(f, sizes, breeding)
    survived, cloned, born = (y * sizes / sizes[:, None] for y in (t, clonal, sexual))
    ancestry = survived + cloned + born @ (np.diag((1 + s) / 2) + np.outer((1 - s) / 2, fathers))
    shares = pools * sizes / (pools @ sizes)[:, None]
    h = np.zeros((len(pools), len(pools)))
    for g, k in np.ndindex(h.shape):
        early, late = sorted((g, k), key=lambda i: times[i])
        lag = times[late] - times[early]
        if lag:
            h[g, k] = (
                shares[early]
                @ (distinct if removed else anyone)
                @ (shares[late] @ np.linalg.matrix_power(ancestry, lag))
            )
        else:
            pairs = np.outer(shares[g], shares[k]) - np.diag(shares[g] * shares[k] / sizes)
            h[g, k] = (pairs * distinct).sum() / pairs.sum()
        h[g, k] *= eta ** (times[early] - min(times))
    return h


def drift_ratio(genotypes, sample, model, blocks=20):
    """Observed over expected divergence, by least squares over the pairs; and its standard error.

    The error is that of leaving out each block of loci, with that of leaving out each individual.
    """
    want, size = divergence(model[..., None]), np.bincount(sample)
    weight = want / (1 / size[:, None] + 1 / size) ** 2

    def ratio(h):
        return (weight * divergence(h)).sum() / (weight * want).sum()

    def variance(values):
        return (len(values) - 1) * np.var(values)

    h = differences(genotypes, sample)
    loci = np.array_split(np.arange(h.shape[-1]), min(blocks, h.shape[-1]))
    by_loci = variance([ratio(np.delete(h, block, -1)) for block in loci])
    left = np.array(
        [
            ratio(differences(np.delete(genotypes, i, 0), np.delete(sample, i)))
            for i in range(len(sample))
        ]
    )
    return ratio(h), np.sqrt(by_loci + sum(variance(left[sample == g]) for g in range(len(size))))


def gene_drop(rng, t, f, census, frequencies, steps, selfing=0.0):
    """The stages and genotypes at each step of a hermaphrodite whose births fill the census."""
    f, sizes = individuals.equilibrium(t, f, census)
    stage, loci = rng.choice(len(t), census, p=sizes / census), np.arange(len(frequencies))
    genes = (
        (rng.random((census, len(loci), 2, 1)) > frequencies.cumsum(1)[:, None, :-1])
        .sum(-1)
        .astype(np.int8)
    )
    for _ in range(steps):
        fate = (rng.random(census) >= np.cumsum(t, 0)[:, stage]).sum(0)
        alive, rates = fate < len(t), f[:, stage] / f[:, stage].sum()
        into, mother = np.divmod(
            rng.choice(rates.size, census - alive.sum(), p=rates.ravel()), census
        )
        father = np.where(
            rng.random(len(mother)) < selfing,
            mother,
            rng.choice(census, len(mother), p=rates.sum(0)),
        )
        young = [
            genes[x[:, None], loci, rng.integers(2, size=(len(x), len(loci)))]
            for x in (mother, father)
        ]
        stage, genes = (
            np.concatenate([fate[alive], into]),
            np.concatenate([genes[alive], np.stack(young, -1)]),
        )
        yield stage, genes
