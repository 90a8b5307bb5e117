"""`read`: from a path or a frame to the life histories that were asked for.

A large R file is kept in a cache between runs, and `where` selects among what was read.
"""

import contextlib
import dataclasses
import difflib
import hashlib
import io
import json
import operator
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxne.demography.breeding import Breeding
from jaxne.demography.collections.collection import Collection, Group
from jaxne.io.formats import cells, opening, r_files
from jaxne.io.layouts.choice import read_grids
from jaxne.io.layouts.r_objects import read_objects
from jaxne.io.options import Options, PathLike, add_argument_names
from jaxne.io.problems import ReadError, gathering_notes, listed, quoted
from jaxne.numerics.batches import store
from jaxne.numerics.batches.programs import collector_paused

if TYPE_CHECKING:
    import pandas as pd

#: A smaller R file is parsed about as fast as its entry in the cache is loaded.
WORTHWHILE_BYTES = 2 * 10**6

Where = str | Sequence[str] | Mapping[str, Any]

_CONDITION = re.compile(r"(.+?)(==|!=|<=|>=|=|<|>|~)(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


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
    missing_offspring: str | None = None,
    offspring_are: str | None = None,
    status_column: str | None = None,
    died: str | None = None,
    empty_plots: str | None = None,
) -> Collection:
    """Read the life histories in a file or a pandas frame, in input order, with their metadata.

    The format and the layout are recognised from the content. The layouts include a table with a
    row for each transition, square matrices, life tables, AgeNe's input, individual records,
    integral projection models, and COMPADRE or COMADRE. The manual's page "Files" describes each.
    Most files need none of the arguments after `census`: where a file is ambiguous, the error
    names the one that decides. A flag in a message, such as `--stage-column`, means the argument
    of the same name here. Each assumption that was made is reported as a `ReadWarning`.

    Args:
        path: The path of a CSV, TSV, xlsx, Parquet, .RData, .rda or .rds file, or a pandas frame.
        census: The census size: one number, or one for each life history that is selected. It
            replaces any census in the file.
        where: Conditions that a life history must meet to be kept. Give text such as
            `"Family=Liliaceae"` or `"stages<=5"`, a list of such texts, or a mapping such as
            `{"Country": ["JPN", "KOR"]}`.
        breeding: A `Breeding`, which replaces all that the file says of the mating system.
        counted: The stages that the census counts: `"all"`, `"adults"`, or a list of stage names.
        fecundity: The file of the fecundity matrix (F), if `path` holds the survival matrix (U).
        clonal: The file of a clonal matrix (C), which is added to that of `fecundity`.
        fecundity_entries: Which entries of a projection matrix (A) are fecundity. Give text of the
            form row:column, by stage name or by position from 1, such as `"1:3,1:4"`, `"1-2:3-6"`
            or `"1:2-"`; or give an `(n, n)` array of booleans.
        sheet: The name of the sheet of a workbook, or of the object of an R file, to read.
        encoding: The encoding of a text file, such as `"cp1250"`, if it is not UTF-8 and has no
            byte-order mark.
        decimal: The decimal mark, `"."` or `","`, if the numbers do not show it.
        range: The cells to read, such as `"B4:F8"`, where a sheet holds more than the rates.
        stage_column: In individual records, the column of the stage at the start of a time step.
        fate_column: In individual records, the column of the stage one time step later, or death.
        offspring_column: In individual records, the column of offspring, or a list of columns.
        year_column: In individual records, a column each of whose values gets its own matrix. By
            default, years are pooled.
        recruit_stage: In individual records, the name of the stage that offspring enter.
        dead: In individual records, the word that marks a death, or a list of words.
        population_column: In any table, the column that tells populations apart, or a list.
        id_column: In a census history, the column that identifies an individual, or a list.
        time_column: In a census history, the column of the year.
        tally_column: In individual records, the column of the number of individuals that each row
            stands for, or `"none"` if each row is one individual.
        age_column: In a life table, the column of ages.
        survival_column: In a life table, the column of survival, or a list of one for each sex.
        births_column: In a life table, the column of births, or a list of one for each sex.
        survival_is: What that column of survival holds: survival to the next age (`"to-next"`),
            survival into this age (`"into-age"`), `"mortality"`, survivorship (`"from-birth"`) or
            numbers alive (`"alive"`).
        births_are: Whether a life table or a tally gives offspring `"per-parent"`, or the
            `"total"` of all the individuals on each row.
        missing_offspring: Whether `NA` in a column of offspring means `"zero"` or `"unknown"`.
        offspring_are: Whether a column of offspring counts `"recruits"`, or reproductive
            `"effort"` such as fruits. The new individuals of a census history are assigned to the
            mothers in proportion to their effort.
        status_column: In individual records, a column beside the stage that marks deaths, or
            `"none"`.
        died: Where a row has a living stage but a status of dead, whether the individual died
            `"before"` or `"after"` that census.
        empty_plots: Whether a plot with no records at a census was `"unvisited"`, or all its
            individuals `"died"`.

    Returns:
        A `Collection` of named life histories, whose numbers of stages may differ. Pass it to
        `analyze`, or index it by name or position to get one `LifeHistory`.

    Raises:
        ReadError: The file cannot be read. The message names the cause, and the line or cell.

    Examples:
        >>> import jaxne
        >>> populations = jaxne.read(jaxne.examples.fritillaria_file(), census=1000)
        >>> print(*populations.names)
        Miz Nan
        >>> populations["Miz"].survival.shape
        (3, 3)
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in dataclasses.fields(Options)})
    if census is not None and np.ndim(census) == 0 and not 0 < float(census) < np.inf:
        raise ValueError(f"the census must be a positive number, not {census}")
    with collector_paused(), gathering_notes():
        try:
            collection = _read_source(path, options)
        except ReadError as error:
            add_argument_names(error)
            raise
    collection = _select(collection, where) if where else collection
    collection = collection if breeding is None else collection.with_breeding(breeding)
    collection = collection if counted is None else collection.with_counted(counted)
    return collection if census is None else collection.with_census(census)


def _read_source(path: Any, options: Options) -> Collection:
    if opening.is_frame(path):
        return read_grids(opening.open_grids(path, options), "1", options)
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected a path or a pandas frame, not {type(path).__name__}")
    source, stem = str(path), Path(path).stem
    data = opening.file_bytes(path)
    # The key is of the file as it stands, since unpacking a database takes longer than loading it.
    key = hashlib.sha256(data).digest() + repr((stem, options.sheet)).encode()
    plain = options.fecundity_entries is None and options == Options(sheet=options.sheet)
    if plain and (entry := store.load("read", key)):
        with contextlib.suppress(Exception):  # a damaged entry is made again
            return _from_cache_entry(entry)
    content = opening.unpacked(data, source)
    if not r_files.is_r_file(content):
        if Path(path).suffix.lower() in (".rdata", ".rda", ".rds"):
            raise ReadError(
                f"{source} is not an R file, despite its name: a download may have failed"
            )
        return read_grids(opening.grids(content, source, options), stem, options)
    objects = r_files.objects(content, source, stem)
    with r_files.refusing_malformed(source), gathering_notes() as notes:
        collection = read_objects(objects, source, stem, options)
    # An entry would silence the notes next time.
    if plain and not notes and len(content) >= WORTHWHILE_BYTES:
        store.save("read", key, _cache_entry(collection))
    return collection


def _cache_entry(collection: Collection) -> bytes:
    """A zip of plain arrays and JSON, so that loading it can run no code."""
    arrays: dict[str, Any] = {}

    def stored(array: np.ndarray) -> Any:
        if array.dtype == object:
            return array.tolist()
        arrays[name := str(len(arrays))] = array
        return name

    index = {
        "names": stored(collection.names),
        "metadata": {name: stored(x) for name, x in collection.metadata.items()},
        "groups": [
            [
                [stored(x) for x in (g.rows, g.survival, g.fecundity, g.census, g.stages)],
                {name: stored(x) for name, x in g.per_stage.items()},
                g.model,
            ]
            for g in collection.groups
        ],
    }
    arrays["index"] = np.frombuffer(json.dumps(index).encode(), np.uint8)
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def _from_cache_entry(entry: bytes) -> Collection:
    with np.load(io.BytesIO(entry), allow_pickle=False) as arrays:
        index = json.loads(arrays["index"].tobytes())

        def loaded(item: Any) -> Any:
            if isinstance(item, dict):
                return {name: loaded(x) for name, x in item.items()}
            return arrays[item] if isinstance(item, str) else np.array(item, object)

        groups = (
            Group(*map(loaded, [*fields, measured]), model=model)  # type: ignore[misc]
            for fields, measured, model in index["groups"]
        )
        return Collection(loaded(index["names"]), tuple(groups), loaded(index["metadata"]))


def _select(collection: Collection, where: Where) -> Collection:
    """The members that meet every condition. Raises if there are none."""
    own = {"population": collection.names, "stages": collection.stage_counts}
    own["census"] = collection.census
    columns = own | collection.metadata_beside(own)
    keep = np.ones(len(collection), bool)
    for name, relation, wanted in _conditions(where):
        values = _column(columns, name)
        meets = _meets(values, relation, wanted)
        if not (keep & meets).any():
            present = dict.fromkeys(_text(value) for value in values[keep].tolist())
            raise ValueError(
                f"no life history {'' if keep.all() else 'left '}has "
                f"{name}{relation}{'|'.join(wanted)}: the values are {listed(present)}"
            )
        keep &= meets
    return collection[keep]


def _conditions(where: Where) -> list[tuple[str, str, list[str]]]:
    if isinstance(where, Mapping):
        choices = {k: v if isinstance(v, list | tuple | set) else [v] for k, v in where.items()}
        return [(name, "=", [*map(_text, values)]) for name, values in choices.items()]
    conditions = []
    for text in [where] if isinstance(where, str) else where:
        found = _CONDITION.fullmatch(text)
        if not found:
            raise ValueError(
                f"{quoted(text)} is not a condition: write COLUMN=VALUE, or use != < <= > >= or ~"
            )
        conditions.append((found[1].strip(), found[2], [*map(cells.trimmed, found[3].split("|"))]))
    return conditions


def _column(columns: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    by_key = {cells.key(heading): heading for heading in columns}
    if name in columns or cells.key(name) in by_key:
        return columns[name if name in columns else by_key[cells.key(name)]]
    near = [by_key[key] for key in difflib.get_close_matches(cells.key(name), by_key, cutoff=0.5)]
    choices = f"did you mean {listed(near)}?" if near else f"there are {listed(columns, 80)}"
    raise ValueError(f"there is no column {quoted(name)} to select by: {choices}")


def _meets(values: np.ndarray, relation: str, wanted: list[str]) -> np.ndarray:
    texts = [_text(value).casefold() for value in values.tolist()]
    if relation == "~":
        return np.array([any(part.casefold() in text for part in wanted) for text in texts])
    numbers = np.array([_number(text) for text in texts])
    if relation in _ORDERS:
        if len(wanted) > 1 or np.isnan(bound := _number(wanted[0])):
            raise ValueError(f"{relation} needs one number, not {quoted('|'.join(wanted))}")
        return _ORDERS[relation](numbers, bound)
    choices = {choice.casefold() for choice in wanted}
    equal = np.array([text in choices for text in texts])
    if values.dtype.kind in "if":
        equal |= np.isin(numbers, [_number(choice) for choice in wanted])
    return ~equal if relation == "!=" else equal


def _text(value: Any) -> str:
    return "NA" if value is None else cells.label(value if isinstance(value, float) else str(value))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
