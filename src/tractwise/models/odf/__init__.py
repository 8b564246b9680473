"""Models of crossing fibers, which give ODFs or FODs."""
