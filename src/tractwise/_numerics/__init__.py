"""Mathematics on plain arrays, which knows none of the data types."""
