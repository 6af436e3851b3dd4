"""The graph of the source's imports, read from its syntax."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["cfenv", "baselines", "agents", "cli"]


def _path_of(parts):
    """The file of a module, given its dotted name as a tuple, or None if it is not ours."""
    if parts[0] == "cfenv" and parts[1:2] and parts[1] in LAYERS:
        parts = parts[1:]
    stem = Path(*parts)
    files = (stem.with_name(f"{stem.name}.py"), stem / "__init__.py")
    return next((file for file in files if parts[0] in LAYERS and (ROOT / file).is_file()), None)


def imports_of(file):
    """The files that one file imports anywhere, also inside functions and for type checking."""
    found = set()
    for node in ast.walk(ast.parse((ROOT / file).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {_path_of(tuple(name.name.split("."))) for name in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = file.parts[: -node.level] if node.level else ()
            module = (*base, *(node.module.split(".") if node.module else ()))
            found |= {_path_of((*module, name.name)) or _path_of(module) for name in node.names}
    return found - {None, file}


def file_graph():
    files = [file.relative_to(ROOT) for top in LAYERS for file in (ROOT / top).rglob("*.py")]
    return {file: imports_of(file) for file in sorted(files)}


def folder_graph(files):
    """The same graph between siblings, where a folder stands for all that it holds."""
    graph = {}
    for file, targets in files.items():
        for target in targets:
            pairs = enumerate(zip(file.parts, target.parts, strict=False), start=1)
            depth = next(depth for depth, (own, other) in pairs if own != other)
            graph.setdefault(Path(*file.parts[:depth]), set()).add(Path(*target.parts[:depth]))
    return graph


def circle(graph):
    """One circle of the graph as text, or None if it has none."""
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return " imports ".join(map(str, reversed(error.args[1])))
    return None
