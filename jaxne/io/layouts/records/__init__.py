"""Field records of individuals, from which the rates are counted."""
