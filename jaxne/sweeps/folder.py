"""The folder that holds a sweep: a manifest, and Parquet parts that read as one table.

Readers of Parquet folders skip names that start with an underscore or a dot, which hides the
manifest and any part still being written.
"""

import contextlib
import dataclasses
import importlib.metadata
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxne._version import __version__
from jaxne.demography.result import Frame
from jaxne.forecasts.processes.catastrophe import Catastrophe
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.processes.variation import Variation
from jaxne.io.options import PathLike
from jaxne.io.problems import caution
from jaxne.io.writing import atomic

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
#: A manifest marks each correction to forecasts that its parts have. For each: whether it can
#: matter, given the options and the names that are varied; and what was wrong before.
_CORRECTIONS: dict[str, tuple[Callable[[dict[str, Any], str], Any], str]] = {
    "exact_draws": (
        lambda options, _: options["replicates"],
        "stochastic forecasts overstated the loss of gene diversity in small populations",
    ),
    "unequal_fathers": (
        lambda options, _: options["replicates"],
        "stochastic forecasts understated the loss of gene diversity if the sexual variance is "
        "not 1",
    ),
    "slower_purging": (
        lambda options, varied: options["lethal_equivalents"] or "lethal_equivalents" in varied,
        "forecasts purged lethal alleles too soon, and overstated their harm",
    ),
}


class SweepFolder:
    """A folder made for these settings, or checked to have been made with them.

    An option that did not exist when the folder was made counts as having had its default.
    """

    def __init__(
        self,
        path: PathLike,
        settings: dict[str, Any],
        fingerprint: list[float],
        defaults: dict[str, Any],
    ) -> None:
        self.path = Path(path).expanduser()
        versions = {x: importlib.metadata.version(x) for x in ("jax", "jaxlib", "numpy", "pyarrow")}
        manifest = {
            "format_version": FORMAT_VERSION,
            "settings": settings,
            "fingerprint": fingerprint,
            "versions": {"jaxne": __version__} | versions,
            **dict.fromkeys(_CORRECTIONS, True),
        }
        text = json.dumps(_plain(manifest), indent=1, allow_nan=False)
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{path} is a file: a sweep is written to a folder")
        self.path.mkdir(parents=True, exist_ok=True)
        names = {x.name for x in self.path.iterdir() if not x.name.startswith(".")}
        # Another host may be starting the same sweep, so the manifest is looked for last.
        if not (self.path / MANIFEST).exists():
            if names:
                raise ValueError(f"{path} holds files but no sweep: choose a new or empty folder")
            with atomic(self.path / MANIFEST) as scratch:
                scratch.write_text(text + "\n", encoding="utf-8")
        self._check(json.loads(text), _plain(defaults))
        self._columns = self._stored_columns()

    def has(self, part: int, rows: int) -> bool:
        """Whether a part is there, and whole."""
        import pyarrow.parquet as pq

        try:
            return pq.read_metadata(self._part(part)).num_rows == rows
        except (OSError, ValueError):
            return False

    def write(self, part: int, frame: Frame) -> None:
        """Store a part, whole or not at all."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        # Results may have gained columns since the sweep began, and its parts must agree.
        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1, columns=self._columns)
        try:
            with atomic(self._part(part)) as scratch:
                # Results seldom repeat, so dictionaries would cost time and save nothing.
                pq.write_table(table, scratch, use_dictionary=["status", "model", "cautions"])
        except OSError as error:
            raise OSError(
                f"could not write {self._part(part)}: {error.strerror or error}. The finished "
                "parts are kept: correct the cause, and run the same sweep again to resume."
            ) from None

    def tidy(self, parts: int) -> None:
        """Once every part is there, remove what killed runs left half written."""
        if all(self._part(part).exists() for part in range(parts)):
            for leftover in self.path.glob(".partial-*.parquet"):
                leftover.unlink(missing_ok=True)

    def _part(self, part: int) -> Path:
        return self.path / f"part-{part:09d}.parquet"

    def _stored_columns(self) -> list[str] | None:
        import pyarrow.parquet as pq

        for path in self.path.glob("part-*.parquet"):
            with contextlib.suppress(OSError, ValueError):  # a damaged part is computed again
                return pq.read_schema(path).names
        return None

    def _check(self, wanted: dict[str, Any], defaults: dict[str, Any]) -> None:
        try:
            found = json.loads((self.path / MANIFEST).read_text(encoding="utf-8"))
            version = found["format_version"]
            if version == FORMAT_VERSION:
                found["settings"]["options"] = defaults | found["settings"]["options"]
                differing = _differences(found, wanted)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"{self.path / MANIFEST} is damaged: choose another folder") from None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format version {version}, and this jaxne writes version "
                f"{FORMAT_VERSION}: upgrade jaxne to resume it"
            )
        if differing:
            raise ValueError(
                f"{self.path} holds a sweep made with other settings ({', '.join(differing)}; see "
                f"its {MANIFEST}): repeat those to resume it, or choose another folder"
            )
        options = (
            wanted["settings"]["options"] if wanted["settings"]["compute"] == "forecast" else {}
        )
        varied = " ".join(map(str, wanted["settings"]["vary"]))
        for mark, (applies, fault) in _CORRECTIONS.items():
            if options and not found.get(mark) and applies(options, varied):
                caution(
                    f"{self.path} was begun by an earlier version of jaxne, whose {fault}. The "
                    "parts that it wrote are left as they are. For corrected values throughout, "
                    "use a new folder."
                )
        if found.get("versions") != wanted["versions"]:
            caution(
                f"{self.path} was begun with other library versions, so the last digits may differ."
            )


def stored_options(path: Path) -> dict[str, Any]:
    """The options with which a folder's sweep began. Empty if there is none to be read."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((path / MANIFEST).read_bytes())["settings"]["options"])
    return {}


def _differences(found: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    names = [name for name, x in wanted["settings"].items() if found["settings"].get(name) != x]
    # Another kind of device may round the same rates differently.
    tolerance = 1e-5 if wanted["settings"]["precision"] == "float32" else 1e-12
    same = np.allclose(found["fingerprint"], wanted["fingerprint"], rtol=tolerance, atol=0)
    return names or ([] if same else ["the life histories"])


def _plain(value: Any) -> Any:
    """Strict JSON, with text for a number that is not finite."""
    if isinstance(value, Process):  # the keyword that holds these two says what they are
        kind = {} if isinstance(value, Variation | Catastrophe) else {"process": value.name}
        value = kind | value.recorded()
    value = vars(value) if dataclasses.is_dataclass(value) else value
    if isinstance(value, dict):
        return {name: _plain(x) for name, x in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(x) for x in value]
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value
