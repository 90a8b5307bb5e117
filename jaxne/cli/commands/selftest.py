"""`jaxne selftest`."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxne import examples
from jaxne.cli import messages
from jaxne.demography.breeding import Breeding
from jaxne.demography.life_history import LifeHistory
from jaxne.demography.metapopulation import Metapopulation
from jaxne.forecasts.run import forecast
from jaxne.genetics.analysis import analyze
from jaxne.genetics.projection import project
from jaxne.genetics.simulation.run import simulate
from jaxne.genetics.variance import variance_ne
from jaxne.io import read
from jaxne.io.markers.reading import read_genotypes
from jaxne.markers.comparison import compare_markers
from jaxne.numerics.options import listing
from jaxne.reports import columns
from jaxne.reports.methods import versions
from jaxne.reports.table import Table
from jaxne.studies.derivatives import elasticity

_TWO_SEXES: dict[str, Any] = {"survival": np.zeros((2, 2)), "fecundity": [[1.0, 0], [1, 0]]}


class Check(NamedTuple):
    """One kind of function, on a case whose answer is known."""

    name: str
    run: Callable[[], Any]
    expected: float
    tolerance: float  # relative. For a simulation, it is at least four standard errors
    source: str


def _ideal(census: Any, **more: Any) -> LifeHistory:
    """A Wright-Fisher population, which loses 1/(2N) of its gene diversity in each step."""
    return LifeHistory([[0.0]], [[1.0]], census, **more)


def _ages() -> Any:
    births = np.zeros((4, 4))
    births[0] = 0, 0.5, 1, 1
    return analyze(LifeHistory(np.diag([0.6, 0.6, 0.5], -1), births, 1e5)).ne_interval


def _two_sexes() -> Any:
    return analyze(LifeHistory(**_TWO_SEXES, census=10, breeding=Breeding(siring=[0, 1]))).ne


def _fritillaria() -> Any:
    fractions = examples.fritillaria_fractions()["Miz"]
    return variance_ne(examples.fritillaria_miz(), fractions, clonal_fraction=1).ne_ratio


def _stochastic() -> Any:
    return forecast(_ideal(1000), 20, key=jax.random.key(0), replicates=256).share_lost


def _markers() -> Any:
    folder = examples.fritillaria_file().parent
    genotypes = read_genotypes(folder / "herb_genotypes.csv", interval=1)
    return compare_markers(read(folder / "herb.csv", census=300)["meadow"], genotypes).ratio


CHECKS = (
    Check("analyze, ages", _ages, 59_248.81, 1e-3, "Felsenstein (1971)"),
    Check("analyze, two sexes", _two_sexes, 10.5249, 1e-3, "Felsenstein's textbook"),
    Check(
        "analyze, sites",
        lambda: analyze(Metapopulation(_ideal([50] * 10), pollen=0.036)).ne,
        611.44,
        1e-3,
        "the island model",
    ),
    Check("variance_ne", _fritillaria, 0.219, 3e-3, "Yonezawa et al. (2000)"),
    Check("elasticity", lambda: elasticity(_ideal(50), "loss").census, -1, 1e-3, "Wright-Fisher"),
    Check(
        "project", lambda: project(_ideal(50), 20).total[-1], 0.5 * 0.99**20, 1e-3, "Wright-Fisher"
    ),
    Check(
        "simulate",
        lambda: simulate(jax.random.key(0), _ideal(50), 20, 4000).final_total,
        0.5 * 0.99**20,
        0.02,
        "Wright-Fisher",
    ),
    Check(
        "forecast, deterministic",
        lambda: forecast(_ideal(50), 20).kept,
        0.99**20,
        1e-3,
        "Wright-Fisher",
    ),
    Check("forecast, stochastic", _stochastic, 1 - 0.9995**20, 0.04, "Wright-Fisher"),
    Check("compare_markers", _markers, 1.41, 5e-3, "the manual's example"),
)


def command() -> None:
    """Check this installation against known answers, on this device and on the CPU."""
    import pandas as pd

    device, cpu = jax.devices()[0], jax.devices("cpu")[0]
    print(f"{versions()}\nDevice: {device.device_kind} ({device.platform})\n", flush=True)
    rows = [_checked(x, device, cpu) for x in CHECKS]
    print(Table(pd.DataFrame(rows), columns.SELFTEST).text(), flush=True)
    if wrong := [x["check"] for x in rows if x["result"] != "ok"]:
        messages.fail(
            f"do not rely on this installation, since these checks failed: {listing(wrong)}"
        )
    same = "" if device == cpu else ", and this device agrees with the CPU"
    messages.print_prose(f"All {len(rows)} checks give their known values{same}.")


def _checked(check: Check, device: Any, cpu: Any) -> dict[str, Any]:
    """A row of the table. One that fails does not stop the others."""
    row: dict[str, Any] = {
        "check": check.name,
        "expected": float(check.expected),
        "source": check.source,
    }
    try:
        row |= _timed(check, device)
        row |= {} if device == cpu else {f"cpu_{x}": y for x, y in _timed(check, cpu).items()}
    except jax.errors.JaxRuntimeError as error:
        messages.note(f"{check.name} failed: {error}")
        return row | {"result": "failed"}
    if not math.isclose(row["value"], check.expected, rel_tol=check.tolerance):
        return row | {"result": "wrong"}
    # The same key gives the same draws on any device, but for a rare one that rounding decides.
    agrees = math.isclose(row["value"], row.get("cpu_value", row["value"]), rel_tol=1e-3)
    return row | {"result": "ok" if agrees else "differs from the CPU"}


def _timed(check: Check, device: Any) -> dict[str, float]:
    times = [time.perf_counter()]
    with jax.default_device(device):
        for _ in range(2):
            value = float(check.run())
            times.append(time.perf_counter())
    return {
        "value": value,
        "seconds": round(times[1] - times[0], 1),
        "again": round(times[2] - times[1], 3),
    }
