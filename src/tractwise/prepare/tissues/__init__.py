"""The bias field and tissue segmentation of a T1."""
