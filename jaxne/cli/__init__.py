"""The `jaxne` command. Each module here with a `command` parses, calls and prints."""

from jaxne.cli.app import main

__all__ = ["main"]
