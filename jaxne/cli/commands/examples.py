"""`jaxne examples`."""

import importlib.resources
from pathlib import Path

from jaxne.cli import messages
from jaxne.cli.wiring import starts_own_device


@starts_own_device  # it needs none
def command() -> None:
    """Copy the manual's example files into this folder."""
    folder = importlib.resources.files("jaxne") / "data"
    for example in sorted(folder.iterdir(), key=lambda x: x.name):
        if Path(example.name).exists():
            messages.note(f"Did not write {example.name}, since a file of that name exists")
        else:
            Path(example.name).write_bytes(example.read_bytes())
            messages.note(f"Wrote {example.name}")
