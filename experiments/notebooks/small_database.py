"""A stand-in for a COMPADRE download, written from matrices that the caller supplies."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import rdata

from jaxne import LifeHistory


def write_database(
    path: str | os.PathLike[str],
    lives: Mapping[str, LifeHistory],
    metadata: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """Write an .RData file in COMPADRE's list layout.

    Args:
        path: the file to write.
        lives: single life histories, by the name that goes in `SpeciesAccepted`.
        metadata: more columns, such as `OrganismType`, with a value for each life history.
    """

    def frame(columns: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        table = pd.DataFrame(dict(columns))
        # rdata cannot write the Arrow-backed text that pandas prefers.
        text = [name for name in table if table[name].dtype.kind == "O"]
        return table.astype(dict.fromkeys(text, "string[python]"))

    def matrices(life: LifeHistory) -> dict[str, np.ndarray]:
        u, f = np.asarray(life.survival, float), np.asarray(life.fecundity, float)
        return {"matA": u + f, "matU": u, "matF": f, "matC": np.zeros_like(u)}

    def classes(life: LifeHistory) -> pd.DataFrame:
        numbers = [str(k + 1) for k in range(life.stage_count)]
        return frame({"MatrixClassAuthor": list(life.stages or numbers)})

    database = {
        "metadata": frame({"SpeciesAccepted": list(lives), **(metadata or {})}),
        "matrixClass": [classes(life) for life in lives.values()],
        "mat": [matrices(life) for life in lives.values()],
        "version": {"Version": "stand-in"},
    }
    rdata.write_rda(path, {"compadre": database})
