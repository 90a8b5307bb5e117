"""Management plans from a file: a scenario file in TOML, or a Vortex project."""
