"""The `run` pipeline for every scan of a BIDS dataset."""
