"""`compare_markers` and `read_genotypes` on many SNPs."""

import gzip
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxne
from experiments.benchmarks.measuring import arguments, heading, in_new_process, line, timed

INDIVIDUALS = 1000


def snps(loci: int) -> np.ndarray:
    """`(individuals, loci, 2)`, with one call in 20 missing."""
    rng, alleles = np.random.default_rng(0), np.empty((INDIVIDUALS, loci, 2), np.int8)
    common = rng.integers(25, 230, (loci, 1), np.uint8)
    for row in alleles:
        row[:] = rng.integers(0, 256, (loci, 2), np.uint8) < common
        row[rng.integers(0, loci, loci // 20)] = -1
    return alleles


def write_vcf(path: Path, loci: int) -> None:
    """Genotypes alone, gzipped if the name says so."""
    names = "\t".join(f"i{k}" for k in range(INDIVIDUALS))
    header = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT ".replace(" ", "\t")
    text = np.tile(np.frombuffer(b"\t./.", np.uint8), (INDIVIDUALS, 1))
    with gzip.open(path, "wb", 1) if path.suffix == ".gz" else path.open("wb") as file:
        file.write(f"##fileformat=VCFv4.2\n{header}{names}\n".encode())
        for at, site in enumerate(snps(loci).swapaxes(0, 1), 1):
            text[:, 1::2] = np.frombuffer(b"01.", np.uint8)[site]
            file.write(b"1\t%d\t.\tA\tC\t.\tPASS\t.\tGT%b\n" % (at, text.tobytes()))


def seconds(call: Callable[[], Any]) -> list[float]:
    """Wall and CPU time: of a first call, which compiles, and the medians of three more."""
    times = []
    for _ in range(4):
        start = time.process_time()
        times.append((timed(call)[0], time.process_time() - start))
    return [*times[0], *map(statistics.median, zip(*times[1:], strict=True))]


def comparing(loci: int, censuses: int) -> list[float]:
    """Three stages at each of three steps."""
    sample = np.arange(INDIVIDUALS) % 9
    genotypes = jaxne.Genotypes(snps(loci), sample % 3, 5 * (sample // 3))
    life = jaxne.examples.tsuzuki_three_stage().replace(census=np.geomspace(1e3, 1e5, censuses))
    return seconds(lambda: jaxne.compare_markers(life, genotypes))


def reading(path: Path) -> list[float]:
    """From the file to `Genotypes`."""
    return seconds(lambda: jaxne.read_genotypes(path).alleles)


def run(quick: bool = False) -> None:
    """Print the table."""
    loci = 5000 if quick else 100_000

    def show(name: str, *job: Any) -> None:
        times, peak = in_new_process(*job)
        line(name, *(f"{x:.1f}" for x in times), f"{peak:.2f}")

    size = f"{INDIVIDUALS:,} individuals, {loci:,} SNPs"
    heading(size, "first call, s", "its CPU, s", "later calls, s", "their CPU, s", "peak, GB")
    show("compare 9 samples with 1 life history", comparing, loci, 1)
    show("compare them with 1,000 life histories", comparing, loci, 1000)
    with tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, "snps.vcf"), Path(folder, "snps.vcf.gz")):
            write_vcf(path, loci)
            show(f"read {path.name[4:]}, {path.stat().st_size / 1e6:.0f} MB", reading, path)


if __name__ == "__main__":
    run(arguments().quick)
