"""Scans, maps and fields: a module for each format, and one for each thing that they hold."""
