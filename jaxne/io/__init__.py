"""Files and tables in and out. The libraries behind a format load only when it is used."""

from jaxne.io.problems import ReadError, ReadWarning
from jaxne.io.reading import read
from jaxne.io.writing import write

__all__ = ["ReadError", "ReadWarning", "read", "write"]
