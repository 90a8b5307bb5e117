"""The labels and stage names that the R package lefko3 keeps beside its matrices."""

from jaxne.io.formats.r.values import NULL, Value
from jaxne.io.problems import caution, listed

#: The tables that may describe a matrix's rows, and the columns of each that name them.
_STAGES = {"ahstages": ("stage",), "agestages": ("stage", "age"), "hstages": ("stage_2", "stage_1")}


def is_lefko(value: Value) -> bool:
    """Whether this is a list of U and F matrices with their labels."""
    fields = value.fields() if value.kind == "list" else {}
    return all(fields.get(name, NULL).kind == "list" for name in ("U", "F", "labels"))


def labels(value: Value, count: int) -> list[tuple[str, dict[str, str | None]]]:
    """Each matrix's name and keys. A population or patch that is "1" throughout names nothing."""
    columns = {
        name: texts
        for name, x in value.fields()["labels"].fields().items()
        if len(texts := x.texts()) == count
    }
    naming = [x for x in columns.values() if {*x} != {"1"}]
    names = [" ".join(filter(None, (x[k] for x in naming))) or str(k + 1) for k in range(count)]
    return [(name, {key: x[k] for key, x in columns.items()}) for k, name in enumerate(names)]


def note_means(found: list[tuple[str, dict[str, str | None]]], source: str) -> None:
    """`lmean` appends the mean of a population's patches as patch 0, and of all as population 0."""
    for key, parts in (("patch", "patches"), ("pop", "populations")):
        means = [name for name, keys in found if keys.get(key) == "0"]
        if 0 < len(means) < len(found):
            caution(
                f"{listed(means)}, with {key} 0, is the mean over {parts} that lefko3's lmean "
                f"appends, and no place of its own. To leave it out, give --where '{key}!=0'.",
                source,
            )


def stages(value: Value, n: int) -> list[str]:
    """The names of n stages, of ages and stages, or of pairs of stages; none if no table fits."""
    for table, names in _STAGES.items():
        fields = value.fields().get(table, NULL).fields()
        columns = [fields.get(name, NULL).texts() for name in names]
        if all(len(x) == n for x in columns):
            return [" / ".join(map(str, parts)) for parts in zip(*columns, strict=True)]
    return []
