"""What is public stays as it is. `surface.txt` lists it, a promise a line.

To record additions, run this file: python tests/test_surface.py
"""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import get_args

import tractwise as tw
from commands import commands, private
from tractwise._runtime.method_table import MethodTable

RECORD = Path(__file__).with_name("surface.txt")
# Only Tractwise makes these, so their attributes are public and their constructors are not.
RESULTS = """Analysis BundleFit Classifier CohortResult Connections Correction Exam Finding
FitRecord GradientCheck MaskedSignal Motion Phantom Pore PoreSize Route RunResult ScanCheck Score
Segmentation Shell Spins StationaryPoints Template Tissues TrackRecord
Variability""".split()  # noqa: SIM905
PROTOCOLS = "__len__", "__getitem__", "__iter__", "__array__", "__enter__"
# Private functions whose keywords users give, through **options or as the keys of an experiment.
KEYWORDS = {
    "options of render": "figures.render:compose",
    "experiment on spins": "simulate.monte_carlo.spins:_plan",
    "experiment's sequence": "simulate.monte_carlo._waveforms:sequence",
    "experiment on a pore": "simulate.pores.curves:_curves",
}
CHOICES = {
    "alignment model": "registration.methods:ALIGN_MODELS",
    "alignment metric": "registration.methods:METRICS",
    "interpolation of images": "registration._resampling:IMAGE_INTERPOLATIONS",
    "interpolation of ODFs": "core.odf_field:ODF_INTERPOLATIONS",
    "smoothing": "_numerics.harmonics.basis:SMOOTHINGS",
    "map of tensors": "_numerics.tensor_maps:TENSOR_MAPS",
    "map of the signal": "models.tensor.signal_maps:SIGNAL_MAPS",
    "format of tensors": "io.images._tensor_formats:TENSOR_FORMATS",
    "image that is read": "io.formats:IMAGE_FORMATS",
    "image that is written": "io.formats:WRITTEN_IMAGES",
    "format of streamlines": "io.formats:TRACT_FORMATS",
    "format of transforms": "io.formats:TRANSFORM_FORMATS",
    "option of view": "workflows.contents:OPTIONS",
    "viewer export": "viewer._exports:EXPORTS",
}


def public_names(package=tw):
    for name in package.__all__:
        found = getattr(package, name)
        if inspect.ismodule(found):
            yield from public_names(found)
        else:
            yield f"{package.__name__}.{name}", found


def call_lines(name, function, keywords_only=False):
    """An optional keyword has a line of its own, so that adding one changes no other line."""
    head = []
    for p in inspect.signature(function).parameters.values():
        text = str(p.replace(annotation=p.empty))
        if p.kind is p.KEYWORD_ONLY and p.default is not p.empty:
            yield f"{name}(*, {text})"
        elif p.kind is p.KEYWORD_ONLY:
            head.append(f"{text}=required")
        elif p.name not in ("self", "cls") and not keywords_only:
            head.append(text + ", /" * (p.kind is p.POSITIONAL_ONLY))
    yield f"{name}({', '.join(head)})"


def class_lines(name, kind):
    if issubclass(kind, Exception):
        yield f"{name} is a {' and a '.join(base.__name__ for base in kind.__bases__)}"
        return
    yield from [name] if kind.__name__ in RESULTS else call_lines(name, kind)
    for own in (own for own in kind.__mro__ if own.__module__.startswith("tractwise")):
        assigned = re.findall(r"self\.(\w+)(?=[\w.:, \[\]|]* = )", inspect.getsource(own))
        for member in {*vars(own), *inspect.get_annotations(own), *assigned}:
            if inspect.isroutine(found := getattr(kind, member, None)) and callable(found):
                if member in PROTOCOLS or not member.startswith("_"):
                    yield from call_lines(f"{name}.{member}", found)
            elif not member.startswith("_"):
                yield f"{name}.{member}"


def command_lines(name, command):
    head = []
    for p in command.params:
        if p.param_type_name == "argument":
            text = p.metavar + "..." * (p.nargs < 0)
            head.append(text if p.required else f"[{text}={p.default}]")
        elif p.required:
            head.append("|".join(p.opts))
        else:
            value = "" if p.is_flag else " VALUE" * max(p.nargs, 1) + "..." * p.multiple
            yield f"$ {name} {'|'.join(p.opts + p.secondary_opts)}{value} = {p.default}"
    yield " ".join(["$", name, *head])
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    if len(arguments) > 1 and not arguments[-1].required:  # giving it still works
        flags = [text for text in head if text.startswith("-")]
        yield " ".join(["$", name, *(p.metavar for p in arguments), *flags])


def method_lines():
    root = Path(tw.__file__).parent
    for file in root.rglob("*methods.py"):
        module = import_module(".".join(file.relative_to(root.parent).with_suffix("").parts))
        for family, table in vars(module).items():
            if isinstance(table, MethodTable):
                for name in table:
                    yield from call_lines(f"{family.lower()}: {name}", table.get(name), True)
    for title, place in KEYWORDS.items():
        yield from call_lines(f"{title}: ", private(place), True)
    for title, place in CHOICES.items():
        yield from (f"{title}: {choice}" for choice in private(place))


def viewer_lines():
    for route in private("viewer._app:Routes")(None, "token").routes:
        yield f"viewer route: {'|'.join(sorted(route.methods))} {route.path}"
    for action in get_args(private("viewer._actions:Action")):
        yield f"viewer action: {action.__struct_config__.tag}"


def surface():
    lines = {*method_lines(), *viewer_lines()}
    for name, found in public_names():
        describe = class_lines if inspect.isclass(found) else call_lines
        lines.update(describe(name, found) if callable(found) else [name])
    for name, command in commands():
        lines.update(command_lines(name, command))
    return lines


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def test_nothing_public_is_removed_or_changed():
    lost = "\n".join(sorted(recorded() - surface()))
    assert not lost, f"Users rely on these. Keep them, and add the new beside them:\n{lost}"


def test_whatever_is_public_is_recorded():
    new = "\n".join(sorted(surface() - recorded()))
    assert not new, f"If these are to stay forever, run python tests/test_surface.py:\n{new}"


def test_each_name_has_one_home():
    names = [name.rpartition(".")[2] for name, _ in public_names()]
    assert not {name for name in names if names.count(name) > 1}


def test_each_argument_of_a_public_function_is_documented():
    assert not [
        f"{name}: {argument}"
        for name, found in public_names()
        if inspect.isfunction(found)
        for argument in inspect.signature(inspect.unwrap(found)).parameters
        if not re.search(rf"^([\w*]+, )*\**{argument}\b", inspect.getdoc(found), re.MULTILINE)
        and (name, argument) != ("tractwise.render", "options")  # it lists them one by one
    ]


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | surface())) + "\n", "utf-8")
