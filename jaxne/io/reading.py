"""`read`: one entry to every format and layout."""

import contextlib
import dataclasses
import functools
import gc
import hashlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxne.demography.breeding import Breeding
from jaxne.demography.collections.collection import Collection
from jaxne.io import cache
from jaxne.io.formats import opening
from jaxne.io.formats.frames import frame_grid
from jaxne.io.formats.packing import unpacked
from jaxne.io.formats.r import files as r_files
from jaxne.io.layouts.choice import read_grids
from jaxne.io.layouts.r_objects import read_objects
from jaxne.io.options import Options, PathLike
from jaxne.io.problems import ReadError, gathering_notes
from jaxne.io.selection import Where, select

if TYPE_CHECKING:
    import pandas as pd


def read(
    path: "PathLike | pd.DataFrame",
    census: Any = None,
    *,
    where: Where | None = None,
    breeding: Breeding | None = None,
    counted: Any = None,
    fecundity: PathLike | None = None,
    clonal: PathLike | None = None,
    fecundity_entries: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    range: str | None = None,
    stage_column: str | None = None,
    fate_column: str | None = None,
    offspring_column: str | Sequence[str] | None = None,
    year_column: str | None = None,
    recruit_stage: str | None = None,
    dead: str | Sequence[str] | None = None,
    population_column: str | Sequence[str] | None = None,
    id_column: str | Sequence[str] | None = None,
    time_column: str | None = None,
    tally_column: str | None = None,
    age_column: str | None = None,
    survival_column: str | Sequence[str] | None = None,
    births_column: str | Sequence[str] | None = None,
    survival_is: str | None = None,
    births_are: str | None = None,
) -> Collection:
    """The life histories in a file or a pandas frame, in input order, with their metadata.

    The format and the layout are recognised from the content; docs/files.md describes them.
    A message that names an option, such as `--sheet`, means the argument of the same name here.

    Args:
        path: CSV, TSV, xlsx, Parquet, R's .RData, .rda or .rds, or a frame.
        census: one number, or one for each life history selected. It replaces the file's.
        where: conditions that all must hold, such as `"Family=Liliaceae"`, `["stages<=5", ...]`
            or `{"Country": ["JPN", "KOR"]}`.
        breeding: replaces all that the file says of breeding; see `Collection.with_breeding`.
        counted: the stages that the census counts: "all", "adults" or stage names.
        fecundity: the file of the fecundity matrix, when `path` holds the survival matrix.
        clonal: the file of a clonal matrix, to add to that of `fecundity`.
        fecundity_entries: which entries of an unsplit matrix are fecundity: `"1:3,1:4"` (to:from,
            by name or from 1), `"1-2:3-6"`, `"1:2-"`, or an `(n, n)` array of booleans.
        sheet: the sheet of a workbook, or the object of an R file.
        encoding: that of a text file, if it is not UTF-8 and has no byte-order mark.
        decimal: "." or ",", where the numbers leave it open.
        range: the cells to read, such as "B4:F8".
        stage_column, fate_column, offspring_column: the columns of individual records.
        year_column: a column of such records, each of whose values gets a matrix.
        recruit_stage, dead: the stage that their offspring enter, and the fate that means death.
        population_column: the columns of any table that tell its populations apart.
        id_column, time_column: the individual and the year, in a census history.
        tally_column: how many individuals each record stands for, or "none".
        age_column, survival_column, births_column: the columns of a life table.
        survival_is: "to-next", "into-age", "mortality", "from-birth" or "alive".
        births_are: "per-parent", or the "total" of all the individuals on their row.

    Raises:
        ReadError: a ValueError that names the cause, and the line or cell.
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in dataclasses.fields(Options)})
    if census is not None and np.ndim(census) == 0 and not 0 < float(census) < np.inf:
        raise ValueError(f"the census must be a positive number, not {census}")
    with _collector_paused(), gathering_notes():
        if isinstance(path, str | os.PathLike):
            collection = _read_file(path, options)
        elif "pandas" in sys.modules and isinstance(path, sys.modules["pandas"].DataFrame):
            collection = read_grids([frame_grid(path, "the frame", options)], "1", options)
        else:
            raise TypeError(f"expected a path or a pandas frame, not {type(path).__name__}")
    collection = select(collection, where) if where else collection
    collection = collection if breeding is None else collection.with_breeding(breeding)
    collection = collection if counted is None else collection.with_counted(counted)
    return collection if census is None else collection.with_census(census)


def _read_file(path: PathLike, options: Options) -> Collection:
    source, stem = str(path), Path(path).stem
    data = opening.file_bytes(path)
    # The key is of the file as it stands, since unpacking a database takes longer than loading it.
    key = hashlib.sha256(data).digest() + repr((stem, options.sheet)).encode()
    plain = options.fecundity_entries is None and options == Options(sheet=options.sheet)
    if plain and (known := cache.recalled(key)) is not None:
        return known
    content = unpacked(data, source)
    if r_files.is_r_file(content):
        build = functools.partial(_read_r, content, source, stem, options)
        worthwhile = plain and len(content) >= cache.WORTHWHILE_BYTES
        return cache.remembering(key, build) if worthwhile else build()
    if Path(path).suffix.lower() in (".rdata", ".rda", ".rds"):
        raise ReadError(f"{source} is not an R file, despite its name: a download may have failed")
    return read_grids(opening.grids(content, source, options), stem, options)


@gathering_notes()  # said by its end, where the cache looks for them
def _read_r(content: bytes, source: str, stem: str, options: Options) -> Collection:
    objects = r_files.objects(content, source, stem)
    try:
        return read_objects(objects, source, stem, options)
    except (IndexError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ReadError(f"{source} holds an R object that is malformed: {error!r}") from None


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """A reader makes millions of objects and no cycles, so collecting would only rescan them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
