"""The `jaxne` command. `commands/` holds each one, and the rest is what they share."""

from jaxne.cli.app import main

__all__ = ["main"]
