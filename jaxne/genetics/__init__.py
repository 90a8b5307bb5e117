"""The loss of diversity: its recurrence, its analysis and its simulation."""
