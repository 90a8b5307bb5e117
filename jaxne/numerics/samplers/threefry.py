"""Random words addressed by a counter: Threefry-2x32 with 20 rounds (Salmon et al. 2011).

This is the function behind JAX's default keys. It is written out because JAX runs it as a loop
on a CPU, where it cannot fuse with the sampler that uses it, and because `jax.random` numbers
its draws by their place in an array, which would tie them to the array's shape.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float32, UInt32

from jaxne.numerics.batches.programs import compiled

Word = UInt32[Array, "..."]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


class Stream(NamedTuple):
    """A 64-bit key for each lane."""

    first: Word
    second: Word

    def at(self, major: ArrayLike, minor: ArrayLike) -> "Stream":
        """The 64 bits at a counter of two words: random words, or the key of a new stream."""
        keys = self.first, self.second, self.first ^ self.second ^ _PARITY
        x = jnp.asarray(major).astype(jnp.uint32) + keys[0]
        y = jnp.asarray(minor).astype(jnp.uint32) + keys[1]
        for group in range(1, 6):
            for bits in _ROTATIONS[(group - 1) % 2]:
                x = x + y
                y = x ^ ((y << np.uint32(bits)) | (y >> np.uint32(32 - bits)))
            x, y = x + keys[group % 3], y + keys[(group + 1) % 3] + np.uint32(group)
        return Stream(x, y)


def key_words(key: Any) -> UInt32[Array, "2"]:
    """The key of a `Stream`, drawn from one JAX key, typed or raw."""
    dtype = getattr(key, "dtype", None)
    typed = dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not typed and (dtype != np.uint32 or key.ndim == 0):
        raise TypeError(
            f"key must be a JAX random key, such as jax.random.key(0), not {type(key).__name__}"
        )
    if key.ndim != (0 if typed else 1):
        raise ValueError(
            f"key must be a single key, but has shape {key.shape}: one key serves a whole batch"
        )
    return _two_words(key, optimization_level=0)


@compiled
def _two_words(key: Array) -> Array:
    return jax.random.bits(key, (2,), jnp.uint32)


def signed_half(word: Word) -> Float32[Array, "..."]:
    """A uniform number in `[-1/2, 1/2]`, symmetric about 0 and never 0."""
    return (word | np.uint32(1)).astype(jnp.int32).astype(jnp.float32) * np.float32(2**-32)


def stream_index(index: Any) -> Any:
    """The numbers that name rows' streams, as 32-bit words."""
    whole: Any = isinstance(index, jax.core.Tracer) and index.dtype.kind in "iu"
    if not isinstance(index, jax.core.Tracer) and (index := np.asarray(index)).dtype.kind in "iuf":
        whole = np.all((index >= 0) & (index < 2.0**32) & (index % 1 == 0))
    if not whole:
        raise ValueError("index must hold whole numbers from 0 to 2**32 - 1")
    return index.astype(np.uint32)
