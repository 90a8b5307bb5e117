"""Published life histories, ready to analyse."""

from pathlib import Path

import numpy as np

from jaxne.demography.life_history import LifeHistory

__all__ = [
    "fritillaria_file",
    "fritillaria_fractions",
    "fritillaria_miz",
    "fritillaria_nan",
    "parrot_file",
    "tsuzuki_three_stage",
    "tsuzuki_two_stage",
]


def tsuzuki_two_stage() -> LifeHistory:
    """The two-stage perennial of Tsuzuki et al. (2022), figure S5 (a, b); census 100."""
    return LifeHistory.from_flows([[6, 16], [39, 9]], [[0, 30], [0, 0]], ("juvenile", "adult"))


def tsuzuki_three_stage() -> LifeHistory:
    """The three-stage perennial of Tsuzuki et al. (2022), figure S5 (c, d); census 100."""
    return LifeHistory.from_flows(
        [[20, 0, 0], [17, 25, 2], [0, 12, 2]],
        [[0, 0, 22], [0, 0, 0], [0, 0, 0]],
        ("seed", "juvenile", "adult"),
    )


def fritillaria_miz(census: float | None = 1000) -> LifeHistory:
    """*Fritillaria camtschatcensis* at Mizuyajiri, Mount Hakusan.

    The rates are table 2 of Yonezawa et al. (2000), as given in the NeStage 0.8.0 vignette
    (Tremblay 2026). All reproduction is clonal. The census is illustrative, not measured.
    """
    survival = [[0.789, 0.121, 0.054], [0.007, 0.621, 0.335], [0.001, 0.258, 0.611]]
    return _fritillaria(survival, [0.055, 1.328, 2.398], census)


def fritillaria_nan(census: float | None = 1000) -> LifeHistory:
    """*Fritillaria camtschatcensis* at Nanryu. Source and caveats as for `fritillaria_miz`."""
    survival = [[0.748, 0.137, 0.138], [0.006, 0.669, 0.374], [0.001, 0.194, 0.488]]
    return _fritillaria(survival, [0.138, 2.773, 5.016], census)


def fritillaria_fractions() -> dict[str, np.ndarray]:
    """The observed stage fractions at `"Miz"` and `"Nan"` (Yonezawa et al. 2000, table 2)."""
    return {"Miz": np.array([0.935, 0.038, 0.027]), "Nan": np.array([0.958, 0.027, 0.015])}


def fritillaria_file() -> Path:
    """Both *Fritillaria* populations as a CSV file in the native layout."""
    return Path(__file__).parent / "data" / "fritillaria.csv"


def parrot_file() -> Path:
    """A scenario file with three plans for a parrot, which is invented and not published."""
    return Path(__file__).parent / "data" / "parrot.toml"


def _fritillaria(
    survival: list[list[float]], bulblets: list[float], census: float | None
) -> LifeHistory:
    fecundity = [bulblets, [0, 0, 0], [0, 0, 0]]
    return LifeHistory(survival, fecundity, census, ("one-leaf", "multileaf", "flowering"))
