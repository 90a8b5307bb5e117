"""Loops that suit the device. On a GPU, each test of a loop's condition waits for the host."""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jaxtyping import Array, Bool


def on_cpu() -> bool:
    """Whether the code being traced is for a CPU, and not for an accelerator."""
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def repeat_while(
    unfinished: Callable[[Any], Bool[Array, ""]],
    step: Callable[[Any], Any],
    state: Any,
    passes: int,
) -> Any:
    """A `while_loop` that on an accelerator makes `passes` passes between tests.

    A pass after the work is done must change no result.
    """
    if on_cpu():
        return lax.while_loop(unfinished, step, state)
    # A loop of fixed length needs no test, and is compiled once.
    return lax.while_loop(
        unfinished, lambda x: lax.fori_loop(0, passes, lambda _, y: step(y), x), state
    )
