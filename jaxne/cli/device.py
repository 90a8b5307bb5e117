"""JAX's global settings, which the command line may change and the library may not."""

import jax

from jaxne.io.cache_folder import cache_folder

_WITH_FLOAT64 = ("cpu", "gpu", "cuda", "rocm")


def prepare() -> None:
    """Keep compiled programs between runs, and use float64 if possible. Starts the backend."""
    chosen = jax.config.values["jax_compilation_cache_dir"]
    if not chosen and (folder := cache_folder("compiled")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # Many programs take under JAX's default threshold of a second each.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    jax.config.update("jax_enable_x64", jax.default_backend() in _WITH_FLOAT64)
