"""The report on one scan."""
