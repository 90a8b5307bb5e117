"""Run every benchmark, or those named, on whatever device JAX finds."""

import argparse
import os
import platform
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

SECTIONS = ("analysis", "breeding", "derivatives", "variance", "simulation", "gpu", "markers")
SECTIONS += ("forecasts", "age_tables", "large_forecasts", "sites", "sweeps", "reading", "startup")  # type: ignore[assignment]


def main() -> None:
    """Print the hardware, then each section's tables as Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--quick", action="store_true", help="smaller problems, as a check")
    parser.add_argument(
        "--compadre", type=Path, help="a COMPADRE .RData file, to time real matrices"
    )
    parser.add_argument("--gpu-compiler", type=Path, help="the folder of JAX's CUDA plugin")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}")
    device = jax.devices()[0]
    print(
        f"Device: {device.device_kind} ({jax.device_count()} of kind {device.platform}). Host: "
        f"{_processor()}, {os.cpu_count()} cores. Python {platform.python_version()}, "
        f"JAX {jax.__version__}, NumPy {np.__version__}.",
        flush=True,
    )
    for section in arguments.sections or SECTIONS:
        print(f"\n## {section}\n", flush=True)
        # A process each, so that one section's memory is not counted in the next.
        command = [sys.executable, "-m", f"experiments.benchmarks.{section}"]
        command += ["--quick"] * arguments.quick
        if arguments.compadre and section in ("analysis", "startup", "reading"):
            command += ["--compadre", str(arguments.compadre)]
        settings = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        if arguments.gpu_compiler and section == "gpu":
            settings |= {"JAX_PLATFORMS": "cpu", "PYTHONPATH": str(arguments.gpu_compiler)}
        subprocess.run(command, check=True, env=os.environ | settings)


def _processor() -> str:
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


if __name__ == "__main__":
    main()
