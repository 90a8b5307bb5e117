"""Checks that a function runs wholly on an accelerator, with no such device present."""

import re

import jax

FORBIDDEN = re.compile(r"eig|geev|syev|schur|callback|infeed|outfeed|lapack|host", re.IGNORECASE)


def assert_stays_on_device(function, *args):
    for platform in ("cuda", "tpu"):
        text = jax.jit(function).trace(*args).lower(lowering_platforms=(platform,)).as_text()
        operations = set(re.findall(r"stablehlo\.(\w+)", text))
        targets = set(re.findall(r"custom_call @([\w.$]+)", text))
        assert operations, "nothing was lowered"
        assert not operations & {"send", "recv"}
        assert not [name for name in operations | targets if FORBIDDEN.search(name)]
