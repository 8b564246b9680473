"""Lets ``python -m tractwise`` stand for the command."""

from tractwise.cli._main import main

main()
