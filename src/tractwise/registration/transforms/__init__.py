"""The transforms that registration optimizes."""
