"""Finding square matrices in R's lists, however they are nested."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from jaxne.io.formats import cells
from jaxne.io.formats.r.shapes import plain
from jaxne.io.formats.r.values import NULL, Value
from jaxne.io.layouts import lefko, meshes
from jaxne.io.layouts.parts.kernels import kernel_sets
from jaxne.io.layouts.parts.matrices import Labelled
from jaxne.io.layouts.parts.roles import are_split, role_of, roles_of
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, in_full, listed, quoted


class Found(NamedTuple):
    """A life history's name, its matrices by role, and its keys. With no matrix, it is left out."""

    name: str
    matrices: dict[str, Labelled]
    keys: Mapping[str, str | None] = {}
    are_kernels: bool = False


class Search(NamedTuple):
    source: str
    options: Options

    def among(self, objects: Mapping[str, Value], path: list[str], alone: bool) -> Iterator[Found]:
        """In a workspace. An object that is `alone` lends no name to its members."""
        if not alone:
            return self.in_list(objects, path)
        return (found for name, x in objects.items() for found in self.in_value(x, [name]))

    def in_value(self, value: Value, path: list[str]) -> Iterator[Found]:
        value = plain(value, self.source)
        if value.is_matrix and len(set(value.attribute("dim").items)) == 1:
            yield Found(_name(path), {"projection": self.labelled(value, path)})
        elif lefko.is_lefko(value):
            fields = value.fields()
            found = [*self.side_by_side({name: fields[name] for name in "UF"}, path)]
            lefko.note_means(labels := lefko.labels(value, len(found)), self.source)
            for member, (name, keys) in zip(found, labels, strict=True):
                stages = lefko.stages(value, len(member.matrices["survival"].values))
                named = {
                    role: x._replace(rows=stages, columns=stages) if stages else x
                    for role, x in member.matrices.items()
                }
                yield Found(_name([*path, name]), named, keys)
        elif _is_list(value) and "sub_kernels" in value.fields():
            yield from self.of_ipmr(value, path)
        elif _is_list(value):
            names = value.attribute("names").texts() or [None] * len(value.items)
            items: dict[str, Value] = {}
            for k, (key, item) in enumerate(zip(names, value.items, strict=False), 1):
                items[str(k) if not key else f"{key} #{k}" if key in items else key] = item
            yield from self.in_list(items, path)
        elif "matU" in value.attributes:
            yield from self.in_list(value.fields(), path)
        elif value is not NULL:
            yield Found(_name(path), {})

    def in_list(self, items: Mapping[str, Value], path: list[str]) -> Iterator[Found]:
        items = {name: plain(x, self.source) for name, x in items.items() if x is not NULL}
        roles = roles_of(items, self.source)
        if not are_split(roles, self.options.fecundity_entries is not None):
            models, used = self.models(items, path)
            yield from models
            for name, item in items.items():
                yield from () if name in used else self.in_value(item, [*path, name])
            return
        if all(_is_list(items[name]) for name in roles.values()):
            yield from self.side_by_side({name: items[name] for name in roles.values()}, path)
        else:
            yield Found(
                _name(path),
                {role: self.labelled(items[name], [*path, name]) for role, name in roles.items()},
            )
        for name in (name for name in items if not role_of(name)):
            if any(x.matrices for x in self.in_value(items[name], [*path, name])):
                yield Found(_name([*path, name]), {})

    def models(
        self, items: Mapping[str, Value], path: list[str], ipmr: Value = NULL
    ) -> tuple[list[Found], set[str]]:
        """The integral projection models among the items, and the names of their kernels."""
        matrices = {k: self.labelled(x, [*path, k]) for k, x in items.items() if x.is_matrix}
        sets, found = kernel_sets(matrices, self.source, self.options), []
        for label, names in sets.items():
            kernels = {role: matrices[name] for role, name in names.items()}
            bins = meshes.bin_names(items[names["survival"]], ipmr)
            if bins and all(x.values.shape == (len(bins),) * 2 for x in kernels.values()):
                kernels = {role: x._replace(rows=bins, columns=bins) for role, x in kernels.items()}
            found.append(Found(_name([*path, label] if label else path), kernels, {}, True))
        return found, {name for names in sets.values() for name in names.values()}

    def of_ipmr(self, model: Value, path: list[str]) -> list[Found]:
        """Every kernel of such a model is a part of its life cycle, so none may be left out."""
        items = {
            k: plain(x, self.source) for k, x in model.fields()["sub_kernels"].fields().items()
        }
        found, used = self.models(items, path, model)
        # In these, P_1 and P_2 may be ages or states of one population.
        in_parts = re.search("age_x_size|general", str(model.attribute("class").texts()))
        if found and items.keys() <= used | {"K"} and not (in_parts and found[1:]):
            return found + [Found(_name([*path, name]), {}) for name in items.keys() - used]
        if are_split(roles := roles_of(items, self.source)) and len(roles) == len(items):
            return [*self.in_list(items, path)]
        raise ReadError(
            f"{self.source} has the kernels {in_full(items)}, but jaxne needs just P, F and "
            "perhaps C, each over all the states. In R, put those of survival and growth together "
            "as one square matrix P, and those of offspring as F, and save list(P = P, F = F)"
        )

    def side_by_side(self, lists: Mapping[str, Value], path: list[str]) -> Iterator[Found]:
        """A list of survival matrices and a list of fecundity matrices, paired in order."""
        names = {tuple(value.fields()) for value in lists.values()} - {()}
        if len({len(value.items) for value in lists.values()}) > 1 or len(names) > 1:
            raise ReadError(
                f"{self.source}: the lists {listed(lists)} differ in length or in their names"
            )
        labels = next(iter(names), ())
        for k, items in enumerate(zip(*(value.items for value in lists.values()), strict=True)):
            name = labels[k] if k < len(labels) else str(k + 1)
            yield from self.in_list(dict(zip(lists, items, strict=True)), [*path, name])

    def labelled(self, value: Value, path: list[str]) -> Labelled:
        where = f"{self.source}, {quoted('$'.join(path))}"
        if value.is_matrix:
            values, names = value.matrix(), value.attribute("dimnames").items or (NULL, NULL)
            rows, columns = (x.texts() for x in names)
        elif value.is_plain_number and "dim" not in value.attributes:
            values, rows, columns = value.items[None], [], value.attribute("names").texts()
        else:
            raise ReadError(f"{where} is not a matrix of numbers: in R, convert it with as.matrix")
        row_names, column_names = ([cells.trimmed(x or "") for x in xs] for xs in (rows, columns))
        return Labelled(values, row_names, column_names, where)


def _is_list(value: Value) -> bool:
    return value.kind == "list" and not value.is_frame


def _name(path: list[str]) -> str:
    return "/".join(path[1:]) or path[0]
