"""Where the source gives a fault's cause or a run's warning as a bare string.

python -m tests.findings.bare [PATH ...]
"""

import ast
import re
import sys
from collections import defaultdict
from functools import cache

from tests.findings.catalogue import called, modules

_HOLDER = re.compile(r"_?(\w+_)?(causes?|warnings?)", re.I)
_FUNCTION = (ast.FunctionDef, ast.AsyncFunctionDef)


@cache
def _takers():
    """By the name of a function or a class, where it takes a `cause` or `warnings`."""
    found = defaultdict(set)
    for node in (node for tree in modules().values() for node in ast.walk(tree)):
        if isinstance(node, _FUNCTION):
            names = [each.arg for each in node.args.args if each.arg not in ("self", "cls")]
        elif isinstance(node, ast.ClassDef):
            names = [line.target.id for line in node.body if isinstance(line, ast.AnnAssign)]
        else:
            continue
        found[node.name] |= {at for at, name in enumerate(names) if _HOLDER.fullmatch(name)}
    del found["Step"]  # The cause of a step of the analysis of change is an identifier.
    return found


def _holds(node):
    return bool(_HOLDER.fullmatch(getattr(node, "id", None) or getattr(node, "attr", "")))


def _said(scope, in_settings):
    """Each expression of a function that becomes a cause or a warning."""
    name = getattr(scope, "name", "")
    for node in ast.walk(scope):
        if isinstance(node, ast.Call):
            positions = _takers().get(called(node), ())
            yield from (given for at, given in enumerate(node.args) if at in positions)
            yield from (each.value for each in node.keywords if _HOLDER.fullmatch(each.arg or ""))
            if called(node) in ("append", "extend") and _holds(node.func.value):
                yield from node.args
            if called(node) == "ValueError" and name == "__post_init__" and in_settings:
                yield from node.args
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
            if any(map(_holds, getattr(node, "targets", None) or [node.target])):
                yield node.value
        elif isinstance(node, ast.Return | ast.Yield) and _HOLDER.fullmatch(name):
            yield node.value


def _sentences(node, names, seen=()):
    """The bare sentences that an expression may be, or may be glued from."""
    match node:
        case ast.Constant(value=str(text)) if re.search(r"[a-z] [a-z]", text):
            yield node
        case ast.JoinedStr() if any(
            isinstance(p, ast.Constant) and " " in p.value for p in node.values
        ):
            yield node
        case ast.Name(id=name) if name not in seen:
            for value in names.get(name, ()):
                yield from _sentences(value, names, (*seen, name))
        case ast.BinOp(op=ast.Add()) if "Message" in (called(node.left), called(node.right)):
            yield node
        case ast.IfExp():
            yield from _sentences(ast.List([node.body, node.orelse]), names, seen)
        case ast.ListComp() | ast.GeneratorExp():
            yield from _sentences(node.elt, names, seen)
        case ast.List() | ast.Tuple() | ast.BinOp() | ast.BoolOp() | ast.Starred():
            for part in ast.iter_child_nodes(node):
                yield from _sentences(part, names, seen)


def _assigned(nodes):
    names = defaultdict(list)
    for node in nodes:
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            names[node.targets[0].id].append(node.value)
    return names


def bare_in(tree):
    """The numbers of the lines."""
    of_settings = {
        line
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef) and any(each.arg == "frozen" for each in node.keywords)
        for line in node.body
    }
    lines, constants = set(), _assigned(tree.body)
    for scope in (node for node in ast.walk(tree) if isinstance(node, _FUNCTION)):
        if said := list(_said(scope, scope in of_settings)):
            names = constants | _assigned(ast.walk(scope))
            lines |= {node.lineno for each in said for node in _sentences(each, names)}
    return sorted(lines)


def bare():
    return [f"{path}:{line}" for path, tree in modules().items() for line in bare_in(tree)]


if __name__ == "__main__":
    print(*(place for place in bare() if place.startswith(tuple(sys.argv[1:] or [""]))), sep="\n")
