"""The rules of the source's layout that the check of the layers does not hold."""

from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

import tractwise as tw


@pytest.fixture(scope="module")
def imports():
    graph = grimp.build_graph("tractwise", cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def test_no_modules_import_each_other_in_a_cycle(imports):
    assert set(TopologicalSorter(imports).static_order()) == set(imports)  # else it names the cycle


def test_no_package_reaches_into_anothers_private_modules(imports):
    assert not [
        (module, other)
        for module, others in imports.items()
        for other in others
        if module.count(".") > 1 and other.count(".") > 1
        if other.rpartition(".")[2].startswith("_") and module.split(".")[1] != other.split(".")[1]
    ]


def test_no_module_takes_the_place_of_a_public_name():
    """Importing ``stats/compare.py`` would put the module where ``tw.stats.compare`` was."""
    root = Path(tw.__file__).parent
    for package in (name for name in tw.__all__ if (root / name).is_dir()):
        modules = {path.stem for path in (root / package).iterdir()}
        assert not modules & set(getattr(tw, package).__all__)


def test_the_docstring_and_the_provenance_credit_fact_to_mori(ring):
    (cited,) = tw.Tracker(tw.fit_tensors(ring.scan), method="fact").papers
    assert cited.startswith("Mori et al. (1999)")
    assert cited in tw.Tracker.__doc__
