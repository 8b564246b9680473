"""Lit tubes and surfaces, drawn in an orthographic view with no GPU."""
