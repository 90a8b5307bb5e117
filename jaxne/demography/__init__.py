"""Life histories, their equilibrium and their generation times."""
