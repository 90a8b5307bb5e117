"""A Vortex project as a scenario file to edit, with the files of its rates."""

import io
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxne.demography.collections import Collection
from jaxne.io.plans.vortex_project import Project
from jaxne.io.writing import atomic, native_table, write_text

_HEADING = """\
# Management scenarios from a Vortex project, for `jaxne compare`.
# The settings at the top hold for every plan. A plan's own value replaces a shared one,
# and false removes it."""


def write_project(project: Project, path: Path) -> list[Path]:
    """Write the scenario file, and beside it each distinct table of rates. Gives their paths."""
    tables = {name: _as_csv(plan.rates) for name, plan in project.plans.items()}
    files: dict[bytes, Path] = {}
    for table in dict.fromkeys(tables.values()):
        files[table] = _place_for(table, path, [*files.values()])
    plans = {
        name: {"rates": files[tables[name]].name} | plan.settings
        for name, plan in project.plans.items()
    }
    shared = next(iter(plans.values()))
    lines = [_HEADING, *_lines({"interval": project.interval} | shared)]
    for name, settings in plans.items():
        changes = {key: x for key, x in settings.items() if shared.get(key) != x}
        changes |= {key: False for key in shared if key not in settings}
        lines += ["", f"[plans.{_toml(name)}]", *_lines(changes)]
    for name, reason in project.refused.items():
        lines += ["", f"# The scenario {_toml(name)} was refused: {_toml(reason)}"]
    contents = {file: table for table, file in files.items()}
    contents[path] = "\n".join([*lines, ""]).encode()
    for file, content in contents.items():
        with atomic(file) as scratch:
            scratch.write_bytes(content)
    return [*contents]


def _as_csv(rates: Collection) -> bytes:
    text = io.StringIO()
    write_text(native_table(rates), text)
    return text.getvalue().encode()


def _place_for(table: bytes, path: Path, taken: list[Path]) -> Path:
    """A name beside `path`. The user did not choose it, so no other content is overwritten."""
    names = (path.with_name(f"{path.stem}_rates_{k}.csv") for k in itertools.count(1))
    return next(
        x
        for x in names
        if x not in taken and (not x.exists() or (x.is_file() and x.read_bytes() == table))
    )


def _lines(settings: Mapping[str, Any]) -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, list) and isinstance(value[0], dict):
            yield from (f"{key} = [", *(f"  {_toml(x)}," for x in value), "]")
        else:
            yield f"{key} = {_toml(value)}"


def _toml(value: Any) -> str:
    """A value on one line. TOML writes numbers, text and lists as JSON does."""
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    keys = (x if re.fullmatch(r"\w+", x, re.ASCII) else _toml(x) for x in value)
    pairs = (f"{key} = {_toml(x)}" for key, x in zip(keys, value.values(), strict=True))
    return f"{{ {', '.join(pairs)} }}"
