"""A life history from survival and births by age."""

from typing import NamedTuple

import numpy as np

from jaxne.demography.life_table import life_table_rates
from jaxne.io import limits
from jaxne.io.layouts.parts.assembly import Member


class Sex(NamedTuple):
    """One sex's columns, from age 1."""

    survival: np.ndarray
    births: np.ndarray
    factor: np.ndarray | None


def member_by_age(source: str, female: Sex, male: Sex | None = None, sons: float = 0.5) -> Member:
    """As `LifeHistory.from_life_table`, in float64."""
    limits.check_stages(source, len(female.survival) + (len(male.survival) if male else 0))
    male_survival, male_births, ratio = (*male[:2], sons) if male else (None, None, None)
    male_factor = None if male is None else 1 if male.factor is None else male.factor
    t, f, stages, breeding = life_table_rates(
        np.dtype(float), *female[:2], male_survival, male_births, ratio, female.factor, male_factor
    )
    values = breeding.given() if breeding else {}
    return Member(t, f, None, stages, {name: x for name, x in values.items() if np.ndim(x)})
