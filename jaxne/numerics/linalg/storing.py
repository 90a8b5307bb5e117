"""Making a CPU compute an array once.

XLA's CPU compiler recomputes any chain of cheap operations at each place that reads it, through
barriers too, which costs a factor of n at every product. It does not recompute a division, and
cannot see that this one is by 1. LLVM, which compiles its loops, can, so the division costs
nothing. To JAX it is the identity, so linear code may use it.
"""

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

_stored = Primitive("stored")


def stored(x: Array) -> Array:
    """`x`, computed once and kept in memory. Flags and small integers are kept as floats."""
    if jnp.issubdtype(x.dtype, jnp.floating):
        return _stored.bind(x)
    return _stored.bind(x.astype(np.float32)).astype(x.dtype)


def _divided(x: Array) -> Array:
    return x / jnp.where((x == x) | (x != x), np.ones((), x.dtype), 2)


_stored.def_impl(lambda x: x)
_stored.def_abstract_eval(lambda x: x)
ad.deflinear2(_stored, lambda cotangent, _: [stored(cotangent)])
batching.defvectorized(_stored)
mlir.register_lowering(_stored, lambda _, x: [x])
mlir.register_lowering(_stored, mlir.lower_fun(_divided, multiple_results=False), platform="cpu")
