import graphlib

import grimp


def test_no_module_imports_another_in_a_circle():
    """Import-linter holds the calculation's folders to this as well."""
    graph = grimp.build_graph("perenne", "perenne_api", "perenne_db", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 300
