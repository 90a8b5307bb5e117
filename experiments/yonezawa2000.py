"""Table 4 of Yonezawa et al. (2000), published beside computed from the raw rates alone.

Run it with `python -m experiments.yonezawa2000`. The published values are as quoted in the
NeStage 0.8.0 vignette (Tremblay 2026).
"""

import jax

import jaxne
from jaxne import examples

#: L, N_y/N, N_e/N and the minimum census for an N_e of 5,000.
PUBLISHED = {
    ("Miz", "observed"): (13.399, 2.932, 0.219, 22_832),
    ("Miz", "expected"): (13.399, 2.977, 0.222, 22_523),
    ("Nan", "observed"): (8.353, 2.428, 0.291, 17_183),
    ("Nan", "expected"): (8.353, 2.444, 0.293, 17_065),
}


def computed(population: str, fractions: str) -> tuple[float, ...]:
    """One row of the table."""
    life = {"Miz": examples.fritillaria_miz, "Nan": examples.fritillaria_nan}[population]()
    observed = examples.fritillaria_fractions()[population] if fractions == "observed" else None
    result = jaxne.variance_ne(life, observed, clonal_fraction=1)
    values = result.generation_time, result.ny_ratio, result.ne_ratio, result.minimum_census(5000)
    return tuple(map(float, values))


def main() -> None:
    """Print the table."""
    jax.config.update("jax_enable_x64", True)
    print("Published / computed\n")
    print("| population | fractions | L | N_y/N | N_e/N | minimum N for 5,000 |")
    print("|---" * 6 + "|")
    for row, published in PUBLISHED.items():
        pairs = zip(published, computed(*row), (3, 3, 3, 0), strict=True)
        cells = [f"{theirs:,.{places}f} / {ours:,.{places}f}" for theirs, ours, places in pairs]
        print("|", " | ".join([*row, *cells]), "|")
    print("\nThe published minimum N is 5,000 over the ratio rounded to three places.")


if __name__ == "__main__":
    main()
