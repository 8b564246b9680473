"""Gradient tables."""
