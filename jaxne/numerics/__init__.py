"""Solvers, samplers and batch layout. No biology lives here."""
