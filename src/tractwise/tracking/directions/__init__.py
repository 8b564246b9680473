"""Direction getters: a module for each tracking method."""
