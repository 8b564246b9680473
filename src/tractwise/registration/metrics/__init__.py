"""Similarity metrics."""
