"""What the user says about a file that the file cannot say itself."""

import dataclasses
import os
from typing import Any

from jaxne.io.problems import ReadError
from jaxne.numerics.arrays import check_option

PathLike = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `jaxne.read` that change how a file is parsed."""

    fecundity: PathLike | None = None
    clonal: PathLike | None = None
    fecundity_entries: Any = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_option("decimal", self.decimal, (".", ","))
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise ValueError(
                    f"unknown encoding {self.encoding!r}: use a name such as 'utf-8' or 'cp1252'"
                ) from None

    def refuse_matrix_options(self, source: str) -> None:
        """Raise if an option that would be ignored was given for a file of complete rates."""
        for name in ("fecundity", "clonal", "fecundity_entries"):
            if getattr(self, name) is not None:
                raise ReadError(
                    f"{source} already has survival and fecundity apart: "
                    f"drop --{name.replace('_', '-')}"
                )
