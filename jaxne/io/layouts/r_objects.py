"""Finding the life histories among the objects of an R file, however its lists are nested.

The packages lefko3, IPMpack and ipmr keep labels and stages beside their matrices, which are used.
"""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxne.demography.collections.collection import Collection
from jaxne.demography.stages import size_names
from jaxne.io.formats import cells, opening
from jaxne.io.formats.grid import Grid
from jaxne.io.formats.r_values import NULL, Value, data_frame_grid, plain
from jaxne.io.layouts import choice
from jaxne.io.layouts.assembly import Claim
from jaxne.io.layouts.matrices import Labelled, are_split, role_of, roles_of
from jaxne.io.layouts.row_per_matrix import is_database, read_database
from jaxne.io.layouts.stacks import Found, collect_found, kernel_role, kernel_sets
from jaxne.io.layouts.unknown import is_other_table
from jaxne.io.options import Options
from jaxne.io.problems import ReadError, caution, in_full, left_out, listed, quoted

#: Enough of a frame to tell its layout: two matrices of the most stages.
_SAMPLE_ROWS = 2100
#: The tables that may describe a matrix's rows, and the columns of each that name them.
_LEFKO_STAGES = {
    "ahstages": ("stage",),
    "agestages": ("stage", "age"),
    "hstages": ("stage_2", "stage_1"),
}


class Search(NamedTuple):
    """The search of one file for square matrices."""

    source: str
    options: Options

    def among(self, objects: Mapping[str, Value], path: list[str], alone: bool) -> Iterator[Found]:
        """The matrices of a workspace. An object that is `alone` is not part of their names."""
        if not alone:
            return self.in_list(objects, path)
        return (found for name, x in objects.items() for found in self.in_value(x, [name]))

    def in_value(self, value: Value, path: list[str]) -> Iterator[Found]:
        value = plain(value, self.source)
        if value.is_matrix and len(set(value.attribute("dim").items)) == 1:
            yield Found(_name(path), {"projection": self.labelled(value, path)})
        elif _is_lefko(value):
            fields = value.fields()
            found = [*self.side_by_side({name: fields[name] for name in "UF"}, path)]
            _note_lefko_means(labels := _lefko_labels(value, len(found)), self.source)
            for member, (name, keys) in zip(found, labels, strict=True):
                stages = _lefko_stages(value, len(member.matrices["survival"].values))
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
            bins = _bin_names(items[names["survival"]], ipmr)
            if bins and all(x.values.shape == (len(bins),) * 2 for x in kernels.values()):
                kernels = {role: x._replace(rows=bins, columns=bins) for role, x in kernels.items()}
            found.append(Found(_name([*path, label] if label else path), kernels, {}, True))
        return found, {name for names in sets.values() for name in names.values()}

    def of_ipmr(self, model: Value, path: list[str]) -> list[Found]:
        """Every kernel of such a model is a part of its life cycle, so none may be left out."""
        if not _is_list(model.fields()["sub_kernels"]) or not model.fields()["sub_kernels"].items:
            raise ReadError(
                f"{self.source} is an ipmr model that was saved without its kernels. In R, make it "
                "again with make_ipm(..., return_sub_kernels = TRUE), and save that"
            )
        items = {
            k: plain(x, self.source) for k, x in model.fields()["sub_kernels"].fields().items()
        }
        # In these, P_1 and P_2 may be ages or states of one population.
        in_parts = re.search("age_x_size|general", str(model.attribute("class").texts()))
        if not in_parts:
            items = _summed_kernels(items, model.fields().get("proto_ipm", NULL), self.source)
        found, used = self.models(items, path, model)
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


def read_objects(objects: dict[str, Value], source: str, stem: str, options: Options) -> Collection:
    """A database, a data frame, or all the square matrices, however their lists are nested."""
    if options.range is not None:
        raise ReadError(f"{source} is an R file, which has no cells: drop --range")
    if options.sheet is not None:
        name = list(objects)[opening.position(list(objects), options.sheet, source)]
        objects, stem = {name: objects[name]}, name
    elif len(objects) == 1:
        (stem,) = objects
    search = Search(source, options)
    tables = _tables(objects, search, stem)
    others = {name: x for name, x in objects.items() if name not in tables}
    if options.of_tables:
        entries = [Found(name, {}) for name in others]
    else:
        entries = [*search.among(others, [stem], alone=len(others) == 1)]
    found = [x for x in entries if x.matrices]
    if len(tables) + bool(found) > 1:
        raise ReadError(f"{source} holds {in_full(objects)}: choose one with --sheet")
    if (tables or found) and (unused := [x.name for x in entries if not x.matrices]):
        left_out(
            f"{in_full(unused)} are left out, since they are not among a life history's square "
            "matrices.",
            source,
        )
    if tables and not is_database(objects[tables[0]]):
        return choice.read_grids(
            [data_frame_grid(objects[tables[0]], source, options)], stem, options
        )
    if tables:
        options.refuse_matrix_options(source)
        return read_database(objects[tables[0]], source)
    if not found:
        has_frames = any(x.is_frame for x in objects.values())
        raise ReadError(
            f"{source} has no square matrices, table of rates or COMPADRE database"
            + (f": it holds {in_full(objects)}" if objects else "")
            + (". To see which columns a data frame lacks, name it with --sheet" * has_frames)
        )
    return _collect(found, source, options)


def _tables(objects: dict[str, Value], search: Search, stem: str) -> list[str]:
    """The objects to read as tables. Beside matrices, only those of ready rates count."""
    source, options = search
    frames = {
        name: data_frame_grid(x, source, options, _SAMPLE_ROWS)
        for name, x in objects.items()
        if x.is_frame
    }

    def claimed(claims: tuple[Claim, ...]) -> list[str]:
        kept = choice.without_raw_data(choice.claimed(frames.values(), claims, options), options)
        return [name for name, grid in frames.items() if grid in kept]

    if claims := choice.claims_for(options):
        if not frames:
            raise ReadError(
                f"{source} has no data frame that {options.of_tables[0]} could describe"
            )
        return claimed(claims) or [*frames][:1]
    rates = claimed(choice.RATES)
    tables = [name for name, x in objects.items() if name in rates or is_database(x)]
    rest = {name: x for name, x in objects.items() if name not in frames}
    if tables or any(x.matrices for x in search.among(rest, [stem], alone=False)):
        return tables
    lone = frames if len(frames) == 1 else {}
    return claimed(choice.OTHERS) or [x for x in lone if _is_no_matrix(objects[x], lone[x])]


def _is_no_matrix(frame: Value, grid: Grid) -> bool:
    """A frame that is not a matrix is read as a text file is, and so gets the same advice."""
    header, *rows = grid.rows
    return plain(frame, grid.source).is_frame or is_other_table(header, [x[0] for x in rows])


def _collect(found: list[Found], source: str, options: Options) -> Collection:
    if options.fecundity or options.clonal:
        raise ReadError(f"{source} is an R file: keep matU, matF and matC in it, in one list")
    split = [x for x in found if len(x.matrices) > 1]
    if split and len(split) < len(found) and options.fecundity_entries is None:
        whole = in_full(x.name for x in found if len(x.matrices) == 1)
        left_out(f"the unsplit matrices {whole} are left out.", source)
        found = split
    return collect_found(found, options)


def _is_list(value: Value) -> bool:
    return value.kind == "list" and not value.is_frame


def _name(path: list[str]) -> str:
    return "/".join(path[1:]) or path[0]


def _is_lefko(value: Value) -> bool:
    """Whether this is a list of U and F matrices with their labels."""
    fields = value.fields() if value.kind == "list" else {}
    return all(fields.get(name, NULL).kind == "list" for name in ("U", "F", "labels"))


def _lefko_labels(value: Value, count: int) -> list[tuple[str, dict[str, str | None]]]:
    """Each matrix's name and keys. A population or patch that is "1" throughout names nothing."""
    columns = {
        name: texts
        for name, x in value.fields()["labels"].fields().items()
        if len(texts := x.texts()) == count
    }
    naming = [x for x in columns.values() if {*x} != {"1"}]
    names = [" ".join(filter(None, (x[k] for x in naming))) or str(k + 1) for k in range(count)]
    return [(name, {key: x[k] for key, x in columns.items()}) for k, name in enumerate(names)]


def _note_lefko_means(found: list[tuple[str, dict[str, str | None]]], source: str) -> None:
    """`lmean` appends the mean of a population's patches as patch 0, and of all as population 0."""
    for key, parts in (("patch", "patches"), ("pop", "populations")):
        means = [name for name, keys in found if keys.get(key) == "0"]
        if 0 < len(means) < len(found):
            caution(
                f"{listed(means)}, with {key} 0, is the mean over {parts} that lefko3's lmean "
                f"appends, and is not a real place. To leave it out, give --where '{key}!=0'.",
                source,
            )


def _lefko_stages(value: Value, n: int) -> list[str]:
    """The names of n stages, of ages and stages, or of pairs of stages; none if no table fits."""
    for table, names in _LEFKO_STAGES.items():
        fields = value.fields().get(table, NULL).fields()
        columns = [fields.get(name, NULL).texts() for name in names]
        if all(len(x) == n for x in columns):
            return [" / ".join(map(str, parts)) for parts in zip(*columns, strict=True)]
    return []


def _summed_kernels(kernels: dict[str, Value], proto: Value, source: str) -> dict[str, Value]:
    """An ipmr model's kernels, with one P, F and C for each of its parameter sets.

    They stay as they are if they are so already, or if `proto` does not say which belong together.
    """
    parts = {name: x for name, x in kernels.items() if name != "K"}
    levels = {name: _parameter_set(name, proto) for name in parts}
    known = {name: own for name, own in levels.items() if own is not None and kernel_role(name)}
    shapes = {x.matrix().shape if x.is_matrix else None for x in parts.values()}
    if len(known) < len(parts) or len(shapes) != 1 or None in shapes:
        return kernels
    most = max(map(len, known.values()))
    sums: dict[str, list[str]] = {}
    for full in {tuple(own): own for own in known.values() if len(own) == most}.values():
        for name in (name for name, own in known.items() if {*own} <= {*full}):
            letter = {"survival": "P", "fecundity": "F", "clonal": "C"}[str(kernel_role(name))]
            sums.setdefault("_".join([letter, *(level for _, level in full)]), []).append(name)
    if all(len(names) == 1 for names in sums.values()) or parts.keys() - set().union(
        *sums.values()
    ):
        return kernels
    added = dict.fromkeys(" + ".join(names) for names in sums.values() if names[1:])
    caution(
        f"the kernels {listed(added, 4)} are parts of one model, and are added up. All offspring "
        "in F count as sexual: give a kernel of clonal offspring a name that starts with C.",
        source,
    )
    return {
        total: dataclasses.replace(parts[names[0]], items=sum(parts[x].items for x in names))
        for total, names in sums.items()
    }


def _parameter_set(kernel: str, proto: Value) -> list[tuple[str, str]] | None:
    """Each index and its level, such as yr and 2031 for the F_seed_2031 of a kernel F_seed_yr."""
    columns = (
        proto.fields().get(x, NULL) for x in ("kernel_id", "uses_par_sets", "par_set_indices")
    )
    templates, uses_sets, indices = columns
    for k, (template, uses) in enumerate(zip(templates.texts(), uses_sets.texts(), strict=False)):
        own = indices.items[k].fields() if uses == "TRUE" and k < len(indices.items) else {}
        words = str(template).split("_")
        pattern = "_".join(
            f"({'|'.join(re.escape(str(x)) for x in own[word].texts())})"
            if word in own
            else re.escape(word)
            for word in words
        )
        if match := re.fullmatch(pattern, kernel):
            return [*zip((word for word in words if word in own), match.groups(), strict=True)]
    return None


def _bin_names(kernel: Value, ipmr: Value = NULL) -> list[str]:
    """A name for each row of a kernel, from the middle of its bin; none if that is not known."""
    n = len(kernel.matrix())
    points = kernel.attribute("meshpoints")
    if points.is_plain_number and 0 < len(points.items) <= n:
        # IPMpack puts stages with no size, such as a seed bank, first.
        discrete = [name for name in kernel.attribute("names.discrete").texts() if name]
        count = n - len(points.items)
        return [*discrete[:count], *size_names(points.items)] if len(discrete) >= count else []
    domains = {*_domains(ipmr.fields().get("proto_ipm", NULL).fields().get("domain", NULL))}
    if len(domains) != 1 or next(iter(domains))[2] != n:
        return []
    ((lower, upper, _),) = domains
    return size_names(lower + (np.arange(n) + 0.5) * (upper - lower) / n)


def _domains(value: Value) -> Iterator[tuple[float, ...]]:
    """An ipmr model's size domains: the least size, the greatest, and the number of bins."""
    if value.kind == "list":
        for item in value.items:
            yield from _domains(item)
    elif value.is_plain_number and len(value.items) == 3 and np.isfinite(value.items).all():
        yield tuple(value.items.tolist())
