"""Compiling for an NVIDIA A100 with XLA's real GPU compiler. Nothing is run.

It needs JAX's CUDA plugin on the path, which `make gpu-check` installs apart from the rest, and
`JAX_PLATFORMS=cpu`. Do not do the same with libtpu, which asks the network what it is on.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
from jax.experimental import topologies

A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  core_count: 108 fpus_per_core: 64
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 8 }
  memory_bandwidth: 1555200000000 l2_cache_size: 41943040
  clock_rate_ghz: 1.41 device_memory_size: 42331013120
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 9 }
device_description_str: "A100 40GB"
"""


@contextlib.contextmanager
def as_for_a_gpu() -> Iterator[None]:
    """Trace the code that a GPU gets. JAX would reuse what it traced for the CPU."""
    jax.clear_caches()
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        yield
    jax.clear_caches()


def compile_for_gpu(function: Callable[..., Any], *args: Any) -> jax.stages.Compiled:
    """`function`, for arguments of these shapes."""
    jax.devices()  # loads the plugin
    found = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    there = jax.sharding.SingleDeviceSharding(found.devices[0])
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), args)
    with as_for_a_gpu():
        return jax.jit(function).trace(*shapes).lower().compile()
