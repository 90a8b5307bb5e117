"""Published life histories and example files, ready to analyse."""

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
    """The two-stage perennial of Tsuzuki et al. (2022), figure S5 (a, b).

    Its rates come from whole numbers of individuals, and so its growth rate λ is exactly 1.

    Returns:
        A `LifeHistory` with the stages "juvenile" and "adult", and a census of 100.

    Examples:
        >>> import jaxne
        >>> jaxne.examples.tsuzuki_two_stage().stages
        ('juvenile', 'adult')
    """
    return LifeHistory.from_flows([[6, 16], [39, 9]], [[0, 30], [0, 0]], ("juvenile", "adult"))


def tsuzuki_three_stage() -> LifeHistory:
    """The three-stage perennial of Tsuzuki et al. (2022), figure S5 (c, d).

    Its rates come from whole numbers of individuals, and so its growth rate λ is exactly 1.

    Returns:
        A `LifeHistory` with the stages "seed", "juvenile" and "adult", and a census of 100.

    Examples:
        >>> import jaxne
        >>> life = jaxne.examples.tsuzuki_three_stage()
        >>> print(f"{jaxne.analyze(life).ne:.0f}")
        62
    """
    return LifeHistory.from_flows(
        [[20, 0, 0], [17, 25, 2], [0, 12, 2]],
        [[0, 0, 22], [0, 0, 0], [0, 0, 0]],
        ("seed", "juvenile", "adult"),
    )


def fritillaria_miz(census: float | None = 1000) -> LifeHistory:
    """*Fritillaria camtschatcensis* at Mizuyajiri, Mount Hakusan.

    The rates are those of table 2 of Yonezawa et al. (2000), as given in the NeStage 0.8.0 vignette
    (Tremblay 2026). All of the reproduction is clonal, but the life history has no `Breeding`, and
    so does not say that. Give `clonal_fraction=1` to `variance_ne`.

    Args:
        census: the number of plants: one number, a batch `(...)`, or None. The default is
            illustrative, and was not measured.

    Returns:
        A `LifeHistory` with the stages "one-leaf", "multileaf" and "flowering".

    Examples:
        >>> import jaxne
        >>> print(f"{jaxne.analyze(jaxne.examples.fritillaria_miz()).ne:.0f}")
        86
    """
    survival = [[0.789, 0.121, 0.054], [0.007, 0.621, 0.335], [0.001, 0.258, 0.611]]
    return _fritillaria(survival, [0.055, 1.328, 2.398], census)


def fritillaria_nan(census: float | None = 1000) -> LifeHistory:
    """*Fritillaria camtschatcensis* at Nanryu.

    The source and the caveats are those of `fritillaria_miz`.

    Args:
        census: the number of plants: one number, a batch `(...)`, or None. The default is
            illustrative, and was not measured.

    Returns:
        A `LifeHistory` with the stages "one-leaf", "multileaf" and "flowering".

    Examples:
        >>> import jaxne
        >>> print(f"{jaxne.analyze(jaxne.examples.fritillaria_nan(census=5000)).ne:.0f}")
        431
    """
    survival = [[0.748, 0.137, 0.138], [0.006, 0.669, 0.374], [0.001, 0.194, 0.488]]
    return _fritillaria(survival, [0.138, 2.773, 5.016], census)


def fritillaria_fractions() -> dict[str, np.ndarray]:
    """The observed stage fractions of both *Fritillaria* populations.

    They are from table 2 of Yonezawa et al. (2000), and are the `fractions` of `variance_ne`.

    Returns:
        A dictionary with the keys "Miz" and "Nan". Each value is a NumPy array of shape `(3,)`.

    Examples:
        >>> import jaxne
        >>> jaxne.examples.fritillaria_fractions()["Miz"].tolist()
        [0.935, 0.038, 0.027]
    """
    return {"Miz": np.array([0.935, 0.038, 0.027]), "Nan": np.array([0.958, 0.027, 0.015])}


def fritillaria_file() -> Path:
    """A CSV file of both *Fritillaria* populations, in the native layout.

    Returns:
        The path of the file, which is installed with the package.

    Examples:
        >>> import jaxne
        >>> jaxne.read(jaxne.examples.fritillaria_file()).names.tolist()
        ['Miz', 'Nan']
    """
    return Path(__file__).parent / "data" / "fritillaria.csv"


def parrot_file() -> Path:
    """A scenario file with three management plans for a parrot, whose rates are invented.

    Returns:
        The path of the file, which is installed with the package.

    Examples:
        >>> import jaxne
        >>> list(jaxne.read_scenarios(jaxne.examples.parrot_file()))
        ['do nothing', 'stop poaching', 'release birds']
    """
    return Path(__file__).parent / "data" / "parrot.toml"


def _fritillaria(
    survival: list[list[float]], bulblets: list[float], census: float | None
) -> LifeHistory:
    fecundity = [bulblets, [0, 0, 0], [0, 0, 0]]
    return LifeHistory(survival, fecundity, census, ("one-leaf", "multileaf", "flowering"))
