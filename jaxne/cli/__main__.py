"""`python -m jaxne.cli`."""

from jaxne.cli import main

main()
