"""The loss of gene diversity: its recurrence, its analysis and its simulation."""
