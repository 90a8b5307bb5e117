"""Genotypes held against the model. docs/markers.md gives the method."""
