"""The main job for every scan of a BIDS dataset."""
