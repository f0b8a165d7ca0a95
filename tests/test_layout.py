"""What the contracts in setup.cfg cannot say about the tree."""

import graphlib
from pathlib import Path

import grimp

import rigor


def test_no_module_imports_itself_by_any_detour():
    graph = grimp.build_graph("rigor", cache_dir=None)  # counts imports inside functions, and those for types
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert len(order) == len(list(Path(rigor.__file__).parent.rglob("*.py")))
