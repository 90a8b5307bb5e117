"""The options with which a user says how a file is to be read."""

import dataclasses
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxne.io.problems import ReadError
from jaxne.numerics.options import check_fields, check_option, check_text, choice, listing, option

PathLike = str | os.PathLike[str]


def flag_of(name: str) -> str:
    """An option as it is typed on the command line."""
    return "--" + name.replace("_", "-")


def add_argument_names(error: ReadError) -> None:
    """A reader's message names flags. Add a note, which Python's tracebacks show, to translate."""
    flags = re.findall(r"--[a-z-]+", str(error))
    known = {flag_of(field.name): field.name for field in dataclasses.fields(Options)}
    if pairs := [f"{flag} is {known[flag]}=" for flag in dict.fromkeys(flags) if flag in known]:
        error.add_note(f"As arguments of jaxne.read, {listing(pairs)}")


def _check_encoding(_: str, name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(
            f"unknown encoding {name!r}: use a name such as 'utf-8' or 'cp1252'"
        ) from None
    return name


@dataclasses.dataclass(frozen=True, kw_only=True)
class RecordOptions:
    """The arguments of `jaxne.read` that only individual records can use."""

    stage_column: str | None = option(
        None, "NAME", "The column of each individual's stage. The default is `stage`.", check_text
    )
    fate_column: str | None = option(
        None,
        "NAME",
        "The column of its stage one time step later, or of its death. The default is `fate`.",
        check_text,
    )
    offspring_column: str | None = option(
        None,
        "NAME,...",
        "The columns of its offspring. The default is `offspring` or `recruits`.",
        check_text,
    )
    year_column: str | None = option(
        None,
        "NAME",
        "Estimate a matrix for each value of this column. By default, years are pooled.",
        check_text,
    )
    recruit_stage: str | None = option(None, "NAME", "The stage that offspring enter as recruits.")
    dead: str | None = option(
        None,
        "WORD,...",
        "The words that mark a death. The default is `dead` or `died`.",
        check_text,
    )
    id_column: str | None = option(
        None,
        "NAME,...",
        "The columns that identify an individual in a census history. The default is `tag` or "
        "`id`.",
        check_text,
    )
    time_column: str | None = option(
        None,
        "NAME",
        "The column of the year in a census history. The default is `year`.",
        check_text,
    )
    tally_column: str | None = option(
        None,
        "NAME",
        "The column of the number of individuals that each row stands for, or `none`.",
        check_text,
    )
    missing_offspring: str | None = choice(
        None,
        ("zero", "unknown"),
        "Whether NA in the column of offspring means none, or not counted.",
    )
    offspring_are: str | None = choice(
        None,
        ("recruits", "effort"),
        "Whether the column of offspring counts recruits, or reproductive effort such as fruits, "
        "in proportion to which new individuals are assigned to mothers.",
    )
    status_column: str | None = option(
        None, "NAME", "A column beside the stage that marks deaths, or `none`.", check_text
    )
    died: str | None = choice(
        None,
        ("before", "after"),
        "Where a row has a living stage but a status of dead, whether the individual died before "
        "or after that census.",
    )
    empty_plots: str | None = choice(
        None,
        ("unvisited", "died"),
        "Whether a plot with no records at a census was not visited, or all its individuals died.",
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifeTableOptions:
    """The arguments of `jaxne.read` that only life tables can use."""

    age_column: str | None = option(
        None, "NAME", "The column of ages, if it is not headed `age` or `x`.", check_text
    )
    survival_column: str | None = option(
        None,
        "NAME,...",
        "The column of survival, mortality, survivorship or numbers alive, or one for each sex.",
        check_text,
    )
    births_column: str | None = option(
        None, "NAME,...", "The column of births, or one for each sex.", check_text
    )
    survival_is: str | None = choice(
        None,
        ("to-next", "into-age", "mortality", "from-birth", "alive"),
        "Whether the column of survival holds survival to the next age (sx) or into this one, "
        "mortality (qx), survivorship from birth (lx) or numbers alive (nx).",
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(RecordOptions, LifeTableOptions):
    """The arguments of `jaxne.read` that change how a file is parsed. Each is also a flag."""

    fecundity: PathLike | None = option(
        None,
        "FILE",
        "The file of the fecundity matrix (F), if the main file holds the survival matrix (U).",
        parse=Path,
    )
    clonal: PathLike | None = option(
        None,
        "FILE",
        "The file of a clonal matrix (C), which is added to that of --fecundity.",
        parse=Path,
    )
    fecundity_entries: Any = option(
        None,
        "TO:FROM,...",
        "Which entries of a projection matrix (A) are fecundity, as row:column. For example, "
        "`1:3,1:4`, `1-2:3-6` or `1:2-`.",
    )
    sheet: str | None = option(
        None, "NAME", "The sheet of a workbook, or the object of an R file, to read."
    )
    encoding: str | None = option(
        None, "NAME", "The encoding of a text file, such as cp1250.", _check_encoding
    )
    decimal: str | None = option(
        None, "MARK", "The decimal mark, '.' or ','.", lambda x, y: check_option(x, y, (".", ","))
    )
    range: str | None = option(
        None, "B4:F8", "The cells to read, where a sheet holds more than the rates."
    )
    population_column: str | None = option(
        None, "NAME,...", "The columns that tell a table's populations apart.", check_text
    )
    births_are: str | None = choice(
        None,
        ("per-parent", "total"),
        "Whether a life table or a tally gives offspring per parent, or the total of all the "
        "individuals on each row.",
    )

    def __post_init__(self) -> None:
        check_fields(self)

    def refuse_matrix_options(self, source: str) -> None:
        """Raise if an option that would be ignored was given for a file of complete rates."""
        for flag in self._given(["fecundity", "clonal", "fecundity_entries"]):
            raise ReadError(
                f"{source} already gives survival and fecundity separately: drop {flag}"
            )

    def refuse_other_files(self, source: str) -> None:
        """Raise if a second file was given for one that has all its matrices."""
        for flag in self._given(["fecundity", "clonal"]):
            raise ReadError(f"{source} already holds all its matrices: drop {flag}")

    @property
    def of_records(self) -> list[str]:
        """The flags given that only individual records can use."""
        return self._given(field.name for field in dataclasses.fields(RecordOptions))

    @property
    def of_life_tables(self) -> list[str]:
        """The flags given that only a life table can use."""
        return self._given(field.name for field in dataclasses.fields(LifeTableOptions))

    @property
    def of_tables(self) -> list[str]:
        """The flags given that speak of columns, which a bare matrix does not have."""
        shared = self._given(["population_column", "births_are"])
        return self.of_records + self.of_life_tables + shared

    def _given(self, names: Iterable[str]) -> list[str]:
        return [flag_of(name) for name in names if getattr(self, name) is not None]
