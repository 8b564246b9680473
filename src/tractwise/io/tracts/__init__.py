"""Tractograms, and the atlases and classifiers that are made of them."""
