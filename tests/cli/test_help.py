"""A command's help tells the truth: its defaults are the library's, and its examples parse."""

import inspect
import re
import shlex
from operator import attrgetter

import pytest

import tractwise as tw
from commands import LEAVES, private
from tractwise._runtime.method_table import MethodTable

FIT = "workflows.fit fit_odfs models.methods:MODELS prepare.estimate_correction"
TRACK = "Tracker tracking.methods:TRACKERS _numerics.interpolation.methods:INTERPOLATORS"
# What each command hands its options to.
LIBRARY = {
    "run": f"run {FIT} {TRACK} load_scan",
    "fit": f"{FIT} load_scan",
    "cohort": f"cohort {FIT} {TRACK}",
    "track": TRACK,
    "info": "load_scan",
    "convert": "convert load_scan",
    "check": "check_scan load_scan",
    "denoise": "denoise prepare.denoise.methods:DENOISERS load_scan",
    "degibbs": "degibbs load_scan",
    "correct": "correct prepare.estimate_correction load_scan",
    "sift2": "sift2",
    "bundles": "track_bundles",
    "select": "select",
    "connect": "connect pathways.methods:CONNECTORS",
    "cluster": "cluster bundles.methods:CLUSTERERS",
    "segment": "segment segmentation.methods:SEGMENTERS",
    "measure": "measure",
    "profile": "profile",
    "density": "stats.density",
    "connectome": "stats.connectome",
    "align": "align",
    "warp": "warp",
    "template": "registration.build_template",
    "tissues": "prepare.find_tissues",
    "variability": "stats.variability",
    "view": "view",
    "render": "figures.render:compose figures.three_d.picture:picture_3d",
    "atlas fit": "fit_atlas atlas.fit_bundles",
    "atlas build": "atlas.build_atlas",
    "classify train": "bundles.train_classifier",
    "classify apply": "bundles.classify",
    "study compare": "stats.compare",
    "study twins": "stats.twins",
    "study response": "stats.response",
    "study activation": "stats.activation",
    "study protocol": "stats.protocol load_scan",
    "simulate phantom": "simulate.phantom simulate.methods:PRESETS",
    "simulate scheme": "simulate.gradient_scheme",
}
ONLY_OF_COMMANDS = {("demo", "output")}


def library_defaults(command):
    """Map each keyword to its defaults in the command's functions and methods."""
    found = {}
    for place in LIBRARY.get(command, "").split():
        own = private(place) if ":" in place else attrgetter(place)(tw)
        functions = [own.get(name) for name in own] if isinstance(own, MethodTable) else [own]
        for function in functions:
            for p in inspect.signature(function).parameters.values():
                # fit_odfs has no tensor model, so its default is another.
                if p.default is not p.empty and (place, p.name) != ("fit_odfs", "model"):
                    found.setdefault(p.name, []).append(p.default)
    return found


def is_stated(value, text):
    if isinstance(value, bool):
        return text.startswith("no-") != value
    if isinstance(value, str):
        return value in re.split(r"[;:,] ?", text)
    numbers = [float(number) for number in re.findall(r"\d[\d.]*(?:e-?\d+)?", text)]
    return all(own in numbers for own in (value if isinstance(value, tuple) else [value]))


@pytest.mark.parametrize("name", LEAVES)
def test_a_default_is_the_same_in_the_command_its_help_and_the_library(name):
    word = name.removeprefix("tractwise ")
    library, wrong = library_defaults(word), []
    for p in LEAVES[name].params:
        defaults = [own for own in library.get(p.name, ()) if own not in (None, ())]
        if p.default is None:  # left to the library, whose default the help may repeat
            stated = re.search(r"\[default: (.*)\]", p.help or "")
            wrong += [p.name for own in defaults if stated and not is_stated(own, stated[1])]
        elif p.default is not False and (word, p.name) not in ONLY_OF_COMMANDS:
            wrong += [p.name] * (set(defaults) != {p.default})
        else:
            wrong += [p.name] * any(defaults)
    assert not wrong


@pytest.mark.parametrize("name", LEAVES)
def test_the_examples_of_a_command_parse(name):
    examples = re.findall(r"^ +(tractwise .*)", LEAVES[name].help, re.MULTILINE)
    assert any(line.startswith(name) for line in examples)
    for line in examples:
        own = next(own for own in LEAVES if f"{line} ".startswith(f"{own} "))
        LEAVES[own].make_context(own, shlex.split(line.removeprefix(own)))


@pytest.mark.parametrize("name", LEAVES)
def test_the_help_says_nothing_twice(name):
    text = " ".join(LEAVES[name].get_help(LEAVES[name].context_class(LEAVES[name])).split())
    assert "--json" in text
    assert not re.search(r"\[\[|\[default: [^\]]*\] \[default", text)


@pytest.mark.parametrize("name", ["run", "fit", "cohort"])
def test_a_long_help_shows_a_dozen_options_and_the_rest_on_request(cli, name):
    short, whole = (
        re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", cli(name, x).out)
        for x in ("--help", "--help-all")
    )
    assert len(short) <= 12 + 4 and short[-1] == "--help-all"
    assert {*whole} >= {p.opts[0] for p in LEAVES[f"tractwise {name}"].params if "-" in p.opts[0]}
