"""The templates of the source, and what the French catalogues lack.

python -m tests.findings.catalogue [PATH ...]          # lists what has no French
python -m tests.findings.catalogue [PATH ...] --add    # adds empty entries, to be filled in
python -m tests.findings.catalogue --prune             # drops entries that no template uses
"""

import argparse
import ast
import json
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from string import Formatter
from typing import NamedTuple

from perenne.wording.french import CATALOGUES, read_catalogue

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("domain/perenne", "db/perenne_db", "api/perenne_api")
HEADER = """\
# The French of Perenne's findings and faults. A language model wrote it.
msgid ""
msgstr ""
"Language: fr\\n"
"Content-Type: text/plain; charset=utf-8\\n"
"""
_TEMPLATE_AT = {"Message": 0, "Finding": 2}


class Use(NamedTuple):
    """A call of `Message` or `Finding`. `template` is None where it is not a literal."""

    path: str
    call: ast.Call
    template: str | None


@cache
def modules():
    paths = (path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py")))
    return {p.relative_to(ROOT).as_posix(): ast.parse(p.read_text("utf-8")) for p in paths}


def called(node):
    """The name of what a node calls, if it is a call."""
    function = getattr(node, "func", None)
    return getattr(function, "id", getattr(function, "attr", None))


def literals(node, tree):
    """The texts that an expression may be: a literal, a choice of them, or a module's constant."""
    if isinstance(node, ast.Constant):
        return [node.value]
    if isinstance(node, ast.IfExp):
        return literals(node.body, tree) + literals(node.orelse, tree)
    if isinstance(node, ast.Name):
        for line in tree.body:
            if isinstance(line, ast.Assign) and getattr(line.targets[0], "id", "") == node.id:
                return literals(line.value, tree)
    return [None]


def uses_in(path, tree):
    for node in ast.walk(tree):
        position = _TEMPLATE_AT.get(called(node))
        if position is not None:
            argument = node.args[position] if len(node.args) > position else None
            yield from (Use(path, node, text) for text in literals(argument, tree))


@cache
def uses():
    return [use for path, tree in modules().items() for use in uses_in(path, tree)]


def fields(template):
    return {name for _, name, _, _ in Formatter().parse(template) if name is not None}


def needs_french(template):
    """One that only joins its fields needs none, unless French spaces its punctuation."""
    return bool(re.search(r'[A-Za-z:;?"]', re.sub(r"\{[^|]*?\}", "", template)))


def files():
    return {path: read_catalogue(path) for path in sorted(CATALOGUES.glob("*.po"))}


def lacking(within=("",)):
    known = {english for entries in files().values() for english, fr in entries.items() if fr}
    return [
        use
        for use in uses()
        if use.template and use.template not in known and needs_french(use.template)
        if use.path.startswith(tuple(within))
    ]


def file_for(path):
    """Each folder of the calculation has a file, and so has each other package."""
    top, _, *rest = path.split("/")
    name = top if top != "domain" else rest[0] if len(rest) > 1 else "common"
    return CATALOGUES / f"{name}.po"


def write(path, entries):
    """In alphabetical order, so that two people's additions seldom meet."""
    quoted = (
        [json.dumps(text, ensure_ascii=False) for text in pair] for pair in sorted(entries.items())
    )
    body = "".join(f"\nmsgid {english}\nmsgstr {french}\n" for english, french in quoted)
    path.write_text(HEADER + body, "utf-8", newline="\n")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("paths", nargs="*", default=[""], help="folders or files of the source")
    parser.add_argument("--add", action="store_true")
    parser.add_argument("--into", metavar="NAME", help="add to NAME.po, not to the folder's file")
    parser.add_argument("--prune", action="store_true", help="stored runs may still need them")
    options, held, added = parser.parse_args(), files(), defaultdict(dict)
    waiting = {english for entries in held.values() for english in entries}
    for use in lacking(options.paths):
        print(f"{use.path}:{use.call.lineno}: {use.template}")
        if options.add and use.template not in waiting:
            waiting.add(use.template)
            target = CATALOGUES / f"{options.into}.po" if options.into else file_for(use.path)
            added[target][use.template] = ""
    for path, entries in added.items():
        write(path, held.get(path, {}) | entries)
        print(f"Fill in {len(entries)} empty msgstr in {path.relative_to(ROOT)}")
    used = {use.template for use in uses()}
    for path, entries in files().items() if options.prune else ():
        write(path, {english: french for english, french in entries.items() if english in used})
        used -= {english for english, french in entries.items() if french}


if __name__ == "__main__":
    main()
