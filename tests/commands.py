"""The tree of commands, for the tests that hold all of them to one rule."""

from importlib import import_module

import typer.main

from tractwise.cli._main import app


def commands(command=None, name="tractwise"):
    command = command or typer.main.get_command(app)
    yield name, command
    for word, own in getattr(command, "commands", {}).items():
        yield from commands(own, f"{name} {word}")


LEAVES = {name: own for name, own in commands() if not hasattr(own, "commands")}


def private(place):
    module, name = place.split(":")
    return getattr(import_module(f"tractwise.{module}"), name)
