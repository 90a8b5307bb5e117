"""Checks that a function runs wholly on a TPU, with no such device present.

`make gpu-check` does more for a GPU, since its real compiler runs here.
"""

import contextlib
import re
from unittest import mock

import jax

from jaxne.numerics.batches import programs

FORBIDDEN = re.compile(r"eig|geev|syev|schur|callback|infeed|outfeed|lapack|host", re.IGNORECASE)


@contextlib.contextmanager
def as_on_an_accelerator():
    """Trace the code that an accelerator gets. JAX would reuse what it traced for the CPU."""
    jax.clear_caches()
    try:
        with mock.patch.object(jax, "default_backend", lambda: "gpu"):
            yield
    finally:
        jax.clear_caches()
        programs.forget()


def assert_stays_on_device(function, *args):
    with as_on_an_accelerator():
        text = jax.jit(function).trace(*args).lower(lowering_platforms=("tpu",)).as_text()
    operations = set(re.findall(r"stablehlo\.(\w+)", text))
    targets = set(re.findall(r"custom_call @([\w.$]+)", text))
    assert operations, "nothing was lowered"
    assert not operations & {"send", "recv"}
    assert not [name for name in operations | targets if FORBIDDEN.search(name)]
