"""Transforms and displacement fields."""
