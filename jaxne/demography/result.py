"""What every result shares: a pytree with a status, a table and a readable printout."""

import dataclasses
import html
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias, TypeVar, dataclass_transform

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxne.demography.cautions import TOKENS, Caution, caution_counts, caution_notes, shows_males
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.stages import stage_names
from jaxne.demography.status import ZERO_HINT, Status, status_labels
from jaxne.numerics.arrays import on_host

if TYPE_CHECKING:
    import pandas as pd

R = TypeVar("R", bound="Result")
Columns = dict[str, np.ndarray]
Frame: TypeAlias = "pd.DataFrame"  # pandas is slow to import, and is loaded when a table is made
Batch = Float[Array, "*batch"]
Series = Float[Array, "*batch time"]


@dataclass_transform(frozen_default=True, kw_only_default=True)
def result_class(cls: type[R]) -> type[R]:
    """Make a subclass of `Result` a frozen dataclass, and a pytree."""
    made = dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)(cls)
    return jax.tree_util.register_dataclass(made)


def with_stage_axes(axes: int) -> Any:
    """Declare a field whose last `axes` axes run over stages."""
    return dataclasses.field(metadata={"stage_axes": axes})


def setting(default: Any = None, shown: bool = True) -> Any:
    """Declare a field that records an option. It is static under `jit`, and `shown` in titles."""
    return dataclasses.field(default=default, metadata={"static": True, "shown": shown})


class Printable:
    """Prints as its table, followed by a sentence for each status and caveat."""

    def to_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def notes(self) -> list[str]:
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _preview(self) -> "pd.DataFrame":
        return self.to_frame()

    def _second_table(self) -> "Frame | None":
        return None

    def __repr__(self) -> str:
        if not _is_concrete(self):
            return f"{self._title()} <abstract>"
        frame = self._preview()
        if len(frame) == 1:
            cells = frame.iloc[0].map(
                lambda x: _digits(x) if isinstance(x, float | np.floating) else x
            )
            table = cells.to_string()
        else:
            table = frame.to_string(max_rows=30, min_rows=20, float_format=_digits)
        if (second := self._second_table()) is not None:
            table += "\n" + second.to_string(max_rows=30, float_format="{:.6g}".format)
        return "\n".join([self._title(), table, *worth_saying(self.notes())])

    def _repr_html_(self) -> str | None:
        if not _is_concrete(self):
            return None
        table = self._preview().to_html(max_rows=30, float_format=_digits)
        if (second := self._second_table()) is not None:
            table += second.to_html(max_rows=30, float_format="{:.6g}".format)
        return as_html(self._title(), table, worth_saying(self.notes()))


def as_html(title: str, table: str, notes: list[str]) -> str:
    """What a notebook shows of a result. The table is HTML already."""
    paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    # The classes stop notebooks from reading a name with dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<strong>{html.escape(title)}</strong>{table}{paragraphs}</div>"
    )


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Printable):
    """Arrays that share the batch axes of `status`, and the settings that made them."""

    status: Int[Array, "*batch"]
    stages: tuple[str, ...] | None = setting(shown=False)
    #: "genes", "individuals" or "variance"; None for a result that no model of drift made.
    model: str | None = setting(shown=False)
    #: The bits of `cautions`.
    caution_flags: Any = None

    #: The attributes that the default table shows, one value per life history.
    COLUMNS: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def made_from(cls, life: LifeHistory, /, **fields: Any) -> Self:
        """A model's result for `life`, with any caution that its stage names call for."""
        fields.setdefault("model", life.model)
        if life.stages and not life.sires and shows_males(life.stages):
            _, flags = on_host(fields["caution_flags"])
            fields["caution_flags"] = jax.device_put(flags | np.int32(Caution.TWO_SEXES))
        return cls(**fields, stages=life.stages)

    @property
    def cautions(self) -> Any:
        """For each life history, the ways in which it may mislead: tokens with spaces between."""
        return TOKENS[self._flags()]

    def _flags(self) -> np.ndarray:
        flags = 0 if self.caution_flags is None else self.caution_flags
        return np.broadcast_to(flags, np.shape(self.status))

    def to_frame(self) -> "pd.DataFrame":
        """Give the result as a table.

        Returns:
            A pandas `DataFrame`, whose index is each life history's position in the batch. The
            batch axes are flattened in row-major order, and the status is its lower-case name.
        """
        import pandas as pd

        shape = np.shape(self.status)
        flat = jax.tree.map(
            lambda x: np.reshape(x, (np.size(self.status), *np.shape(x)[len(shape) :])),
            jax.device_get(self),
        )
        names = np.array(stage_names(self.stages, self.stage_count), object)
        rows, columns = flat.labelled_table(np.broadcast_to(names, (len(flat.status), len(names))))
        if len(shape) > 1:
            return pd.DataFrame(columns, pd.MultiIndex.from_arrays(np.unravel_index(rows, shape)))
        return pd.DataFrame(columns, rows)

    def table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        """The lines of the table, for a result with one batch axis.

        A result that has several lines for each life history overrides this.

        Args:
            stages: the names of the stages, as an array `(batch, n)`.

        Returns:
            The position of each line's life history, and a dictionary of the columns.
        """
        columns = {name: np.asarray(getattr(self, name)) for name in self.COLUMNS}
        return np.arange(len(stages)), {"status": status_labels(self.status)} | columns

    def labelled_table(self, stages: np.ndarray) -> tuple[np.ndarray, Columns]:
        """`table`, followed by the model and the cautions."""
        rows, columns = self.table(stages)
        if self.model is None:
            return rows, columns
        labels = {"model": np.full(len(rows), self.model, object), "cautions": self.cautions[rows]}
        return rows, columns | labels

    @property
    def stage_count(self) -> int:
        """The number of stages; 0 for a result with nothing by stage."""
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "stage_axes" in field.metadata and hasattr(value, "shape"):
                return value.shape[-1]
        return 0

    def notes(self) -> list[str]:
        """Explain the result in words.

        Returns:
            A list with a sentence for each status and caution present, and then any caveats.
        """
        return row_notes(np.asarray(self.status), self._flags()) + self.caveats()

    def caveats(self) -> list[str]:
        """Sentences that a reader of these numbers needs, beyond the statuses."""
        return []

    def _title(self) -> str:
        settings = (
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.metadata.get("shown")
        )
        return f"{type(self).__name__}({', '.join(settings)})"


class BySite:
    """For a result that has `sites`, `site_status`, and the `SITE_COLUMNS`, each `(..., sites)`."""

    sites: Any
    site_status: Any
    #: Each column of `site_frame`, and its attribute.
    SITE_COLUMNS: ClassVar[dict[str, str]] = {}

    def site_frame(self) -> Frame:
        """Give each site's results as a table.

        Returns:
            A pandas `DataFrame` with a row for each site of each metapopulation. Its index is the
            metapopulation's position in the batch.
        """
        import pandas as pd

        status = np.reshape(self.site_status, (-1, len(self.sites)))
        columns = {
            "site": np.tile(self.sites, len(status)),
            "status": status_labels(status.ravel()),
        }
        values = {name: getattr(self, x) for name, x in self.SITE_COLUMNS.items()}
        columns |= {name: np.ravel(x) for name, x in values.items()}
        return pd.DataFrame(columns, np.repeat(np.arange(len(status)), len(self.sites)))

    def site_notes(self) -> list[str]:
        """Which sites have each bad status."""
        status = np.reshape(self.site_status, (-1, len(self.sites)))
        named = {
            Status(x): np.array(self.sites)[(status == x).any(0)] for x in np.unique(status) if x
        }
        return [
            f"The status {x.label} is at {', '.join(map(repr, y[:8].tolist()))}."
            for x, y in named.items()
        ]

    def _second_table(self) -> Frame:
        return self.site_frame()


def row_notes(status: np.ndarray, flags: np.ndarray) -> list[str]:
    """A sentence for each status and each caution present."""
    return (
        status_notes(status)
        + missing_rate_notes(status, flags)
        + caution_notes(caution_counts(flags))
    )


def missing_rate_notes(status: np.ndarray, flags: np.ndarray) -> list[str]:
    """The advice to write zeros, unless it would reach a matrix whose rates are unknown."""
    invalid = flags[status == Status.INVALID_INPUT]
    return [ZERO_HINT] * (invalid.size > 0 and not np.any(invalid & int(Caution.INDIVISIBLE)))


def status_notes(status: np.ndarray, counts: np.ndarray | None = None) -> list[str]:
    """A sentence for each status present, with its count. Each code may stand for several rows."""
    totals = np.bincount(np.ravel(status), counts, len(Status)).astype(int)
    return [status_note(code, totals[code]) for code in Status if totals[code]]


def status_note(status: Status, count: int) -> str:
    """The sentence for a status that `count` rows have."""
    return f"{status.label} ({count:,}): {status.message}"


def worth_saying(notes: list[str]) -> list[str]:
    """The notes, without the count of ok rows if no row has another status."""
    ok, *bad = (f"{status.label} (" for status in Status)
    if any(note.startswith(tuple(bad)) for note in notes):
        return notes
    return [note for note in notes if not note.startswith(ok)]


def _digits(x: Any) -> str:
    """Up to ten digits, and no more than the number's own precision holds."""
    return f"{float(str(x)):z.10g}"


def _is_concrete(result: Printable) -> bool:
    """False under a trace, and for the gradients and placeholders that JAX puts in a pytree."""
    status = getattr(result, "status", None)
    leaves: list[Any] = [status, *(leaf for leaf in jax.tree.leaves(result) if leaf is not result)]
    arrays = (np.ndarray, np.generic, jax.Array)
    if any(isinstance(x, jax.core.Tracer) or not isinstance(x, arrays) for x in leaves):
        return False
    shape = np.shape(leaves[0])
    return leaves[0].dtype.kind == "i" and all(np.shape(x)[: len(shape)] == shape for x in leaves)
