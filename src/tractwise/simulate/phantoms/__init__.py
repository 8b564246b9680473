"""Phantoms with their ground truth, and the scoring of tractograms."""
