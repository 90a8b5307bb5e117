import gc
import os
import tempfile
from pathlib import Path

# BLAS threads only spin on matrices this small, and starve the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxne.numerics.batches import programs
from tests.lowering import as_on_an_accelerator

jax.config.update("jax_enable_x64", True)
# Most of the time goes on tracing and compiling. These spare it work that changes no result.
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 20, 100)
for _name in programs._QUICK:
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --{_name}=false"
# One cache for the whole run, which workers and subprocesses inherit, and which is not the user's.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxne-tests-")
    os.environ["JAXNE_CACHE_DIR"] = _cache.name
    os.environ.pop("JAXNE_NO_CACHE", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def float32():
    """Run the test with 64-bit mode off, as JAX starts."""
    with jax.enable_x64(False):
        yield


@pytest.fixture
def accelerator():
    """Trace the code that an accelerator gets, and run it here."""
    with as_on_an_accelerator():
        yield


#: Tests that draw many numbers, or that hold the programs that users get to their accuracy.
OPTIMIZED = ("simulation", "samplers", "solvers", "test_stochastic", "test_planning")


@pytest.fixture(autouse=True, scope="module")
def compile_quickly(request):
    """Most tests spend their time compiling, which takes half as long without optimisation."""
    quickly = not {*OPTIMIZED} & {request.path.parent.name, request.path.stem}
    jax.config.update("jax_disable_most_optimizations", quickly)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(int(quickly))  # for subprocesses
    # The solvers are held to their accuracy in just the programs that users get.
    programs._CPU_OPTIONS.update(dict.fromkeys(programs._QUICK, "solvers" in request.path.parts))


@pytest.fixture(autouse=True, scope="module")
def release_compiled_programs():
    """Thousands of live executables exhaust the process's memory maps. Linux says how many."""
    yield
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_text().count("\n") > 25_000:
        jax.clear_caches()
        programs.forget()
        gc.collect()
