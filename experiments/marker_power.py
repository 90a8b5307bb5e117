"""What `compare_markers` can show, on populations bred individual by individual.

python -m experiments.marker_power [--runs 400]
python -m experiments.marker_power --example jaxne/data/herb_genotypes.csv
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxne
from experiments.benchmarks.measuring import heading, line
from tests.markers.oracle import gene_drop

#: Steps before the first sample, in which kinship among the stages settles.
SETTLING = 40


class Study(NamedTuple):
    """Up to `size` individuals from each pool of stages, at each step."""

    census: int
    about: str
    pools: tuple
    steps: tuple[int, ...]
    size: int
    loci: int
    alleles: int
    selfing: float = 0


ONCE = "up to 30 of each stage, once", (0, 1, 2), (0,), 30
THRICE = "30 of stage 1, at steps 0, 5 and 10", (0,), (0, 5, 10), 30
TWICE = "40 of any stage, at steps 0 and 20", ((0, 1, 2),), (0, 20), 40
STUDIES = (
    Study(300, *ONCE, 15, 8),
    Study(100, *ONCE, 500, 2),
    Study(100, *THRICE, 15, 8),
    Study(100, *THRICE, 500, 2),
    Study(100, *TWICE, 500, 2),
    Study(100, *TWICE, 500, 2, 0.8),
    Study(1000, *TWICE, 500, 2),
)


def sampled(rng: np.random.Generator, life: jaxne.LifeHistory, study: Study) -> jaxne.Genotypes:
    """The genotypes of one run. Sampling removes nobody."""
    frequencies = rng.dirichlet([2] * study.alleles, study.loci)
    rates = np.asarray(life.survival), np.asarray(life.fecundity)
    steps = SETTLING + study.steps[-1] + 1
    rows = []
    history = gene_drop(rng, *rates, study.census, frequencies, steps, study.selfing)
    for step, (stage, genes) in enumerate(history, -SETTLING):
        for pool in study.pools if step in study.steps else ():
            chosen = rng.permutation(np.flatnonzero(np.isin(stage, pool)))[: study.size]
            rows += [(genes[k], pool, step) for k in chosen]
    return jaxne.Genotypes(*zip(*rows, strict=True))


def measure(runs: int) -> None:
    """Print a row for each study, which is held against its true census and five times that."""
    heading(
        *("census", "samples", "markers", "mean ratio", "its SD", "intervals that hold 1"),
        *("false “more drift”", "five times smaller detected"),
    )
    for seed, study in enumerate(STUDIES):
        rng = np.random.default_rng(seed)
        life = jaxne.examples.tsuzuki_three_stage().replace(
            census=[study.census, 5 * study.census], breeding=jaxne.Breeding(study.selfing)
        )
        results = [jaxne.compare_markers(life, sampled(rng, life[0], study)) for _ in range(runs)]
        ratios = np.array([x.ratio for x in results])[:, 0]
        true, overstated = np.array([x.verdict for x in results]).T
        markers = "SNPs" if study.alleles == 2 else f"loci of {study.alleles} alleles"
        shares = true == "agrees", true == "more_drift", overstated == "more_drift"
        line(
            f"{study.census:,}",
            study.about + f"; selfing {study.selfing}" * bool(study.selfing),
            f"{study.loci} {markers}",
            f"{ratios.mean():.2f} ± {ratios.std() / runs**0.5:.2f}",
            f"{ratios.std():.2f}",
            *(f"{x.mean():.1%}" for x in shares),
        )


def write_example(path: Path) -> None:
    """Invented microsatellites for the meadow of herb.csv, at a census of 300."""
    life = jaxne.read(jaxne.examples.fritillaria_file().with_name("herb.csv"))["meadow"]
    study = Study(300, "", ((1, 2),), (0, 15, 30), 50, 30, 8)
    genotypes = sampled(np.random.default_rng(0), life, study)
    rows = [["name", "stage", "year", *(f"ssr{k + 1}" for k in range(study.loci))]]
    for k, (calls, step) in enumerate(zip(genotypes.alleles, genotypes.step, strict=True)):
        lengths = (f"{a}/{b}" for a, b in 120 + 2 * np.sort(calls.astype(int)))
        rows.append([f"invented{k + 1}", "rosette+flowering", str(1990 + step), *lengths])
    path.write_text("".join(",".join(row) + "\n" for row in rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--example", type=Path, help="write the invented example, and no table")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if arguments.example:
        write_example(arguments.example)
    else:
        measure(arguments.runs)
