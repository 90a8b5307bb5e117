"""Questions that take many analyses: sensitivity, uncertainty, plans and sweeps."""
