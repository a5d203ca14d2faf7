"""Describe what is public, and record it: `python -m tests.contract.surface [--rewrite]`.

A fact is a subject and one line about it. Each allowed value is a fact of its own, so that a list
of choices may grow.
"""

import argparse
import dataclasses
import functools
import importlib
import inspect
import json
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import msgspec
import sqlalchemy as sa
from litestar.testing import TestClient

import perenne
import perenne.solvency
from perenne.datasets import Reading
from perenne.formats.columns import Column
from perenne.studies.core.kinds import dataset_kinds, study_kind, study_kind_names
from perenne.studies.valuing.assumptions import Assumptions
from perenne_api.cli import application
from perenne_api.http.application import create_app
from perenne_db.access import operator
from perenne_db.configuration import Configuration
from perenne_db.sql.catalogue import list_tables
from perenne_db.store import Store

SNAPSHOT = Path(__file__).with_name("surface.txt")
HEADING = "# What later versions must keep. Extend it with `python -m tests.contract.surface`.\n"
REQUIRED, CHOICE = " (required)", " <- "
PYTHON = {
    "perenne": " ".join(perenne.__all__),
    "perenne.solvency": " ".join(perenne.solvency.__all__),
    "perenne_db.access": "operator",
    "perenne_db.sql.query": "query",
    "perenne_db.store": "Store.open",
}
OTHER_READERS = {"curve": "curve_tables", "scenario_set": "scenario_files"}
"""The module of `perenne.formats` that holds a kind's columns, where its reader's does not."""


def keys(schema, root, path="", note="", within=()):
    """The lines that describe a JSON Schema, by dotted key."""
    if "default" in schema:
        note = f" = {json.dumps(schema['default'], ensure_ascii=False)}"
    if reference := schema.get("$ref"):
        target = root
        for step in reference.split("/")[1:]:
            target = target[step]
        if isinstance(values := schema.get("default"), dict):  # Key by key, so that more may come.
            properties = target["properties"].items()
            given = {k: v | {"default": values[k]} for k, v in properties if k in values}
            target, note = target | {"properties": target["properties"] | given}, ""
        if reference not in within:
            yield from keys(target, root, path, note, (*within, reference))
    elif options := schema.get("anyOf") or schema.get("oneOf"):
        shared = {"default": schema["default"]} if "default" in schema else {}
        for option in options:
            if option.get("type") != "null":
                yield from keys(option | shared, root, path, note, within)
    else:
        types = schema.get("format") or schema.get("type") or ("enum" in schema and "choice")
        for name in types if isinstance(types, list) else [types or "any"]:
            if path and name != "null":
                yield f"{path}: {name}{note}"
        yield from (f"{path}{CHOICE}{choice}" for choice in schema.get("enum", ()))
        for name, inner in schema.get("properties", {}).items():
            mark = REQUIRED * (name in schema.get("required", ()))
            yield from keys(inner, root, f"{path}.{name}".lstrip("."), mark, within)
        parts = {".*": schema.get("additionalProperties"), "[]": schema.get("items")}
        parts |= {f"[{at}]": item for at, item in enumerate(schema.get("prefixItems", ()))}
        for suffix, inner in parts.items():
            if isinstance(inner, dict) and inner:
                yield from keys(inner, root, path + suffix, "", within)


def settings(structure):
    schema = msgspec.json.schema(structure)
    yield from keys(schema, schema)


def default(value):
    return f" = {getattr(value, '__name__', None) or repr(value)}"


def commands(top, words=()):
    app = functools.reduce(lambda group, word: group[word], words, top)
    names = [name for name in app if not name.startswith("-")]
    for name in names:
        yield from commands(top, (*words, name))
    if names:
        return
    lines = ["exists"]
    for argument in app.assemble_argument_collection(default_parameter=top.default_parameter):
        field = argument.field_info
        note = "" if field.default is field.empty else default(field.default)
        note = REQUIRED if argument.required else note
        positional = argument.index is not None
        spellings = [f"argument {argument.index + 1}"] if positional else argument.names
        lines += [f"{name}{': flag' * argument.is_flag()}{note}" for name in spellings]
        lines += [f"{spellings[0]}{CHOICE}{choice}" for choice in argument.get_choices() or ()]
    yield f"command {' '.join(words)}", lines


def studies():
    for kind in map(study_kind, study_kind_names()):
        lines = [*settings(kind.settings), *(f"result table{CHOICE}{name}" for name in kind.tables)]
        for role, entry in kind.inputs.items():
            lines.append(f"inputs.{role}: {entry.kind.name}{REQUIRED * entry.required}")
        yield f"study {kind.name}", lines
    yield "settings assumptions", settings(Assumptions)
    yield "settings reading", settings(Reading)


def inputs():
    for name, kind in dataset_kinds().items():
        module = sys.modules[kind.read.__module__]
        if name in OTHER_READERS:
            module = importlib.import_module(f"perenne.formats.{OTHER_READERS[name]}")
        lines = ["exists", *(f"builtin{CHOICE}{builtin}" for builtin in kind.builtins)]
        for value in vars(module).values():
            items = value.values() if isinstance(value, dict) else value
            for column in items if isinstance(value, dict | tuple | list) else [value]:
                if isinstance(column, Column):
                    note = "" if column.default is None else default(column.default)
                    lines.append(f"{column.name}: {column.type}{note}{REQUIRED * column.required}")
                    lines += [f"{column.name}{CHOICE}{choice}" for choice in column.choices]
                    lines += [f"{column.name} header{CHOICE}{alias}" for alias in column.aliases]
        yield f"input {name}", lines


def routes(store):
    with TestClient(create_app(store)) as client:
        document = client.get("/schema/openapi.json").json()
    for path, methods in document["paths"].items():
        if not path.startswith(("/api/v1", "/health")):
            continue
        for method, operation in methods.items():
            lines = [f"status{CHOICE}{code}" for code in operation["responses"] if code < "300"]
            for item in operation.get("parameters", ()):
                name, mark = f"{item['in']} {item['name']}", REQUIRED * item.get("required", False)
                lines += keys(item["schema"], document, name, mark)
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                lines += keys(body["schema"], document, "body")
            yield f"route {method.upper()} {path}", lines


def tables(store):
    for table in list_tables(store, operator()):
        types = table.column_types.items()
        yield f"table {table.name}", [f"{kind.split('(')[0]}{CHOICE}{name}" for name, kind in types]
    database = sa.inspect(store.engine)
    for view in database.get_view_names():
        yield f"view {view}", [f"column{CHOICE}{c['name']}" for c in database.get_columns(view)]


def python_names():
    for module, names in PYTHON.items():
        for name in names.split():
            thing = importlib.import_module(module)
            for part in name.split("."):
                thing = getattr(thing, part)
            lines = ["exists"]
            for at, parameter in enumerate(inspect.signature(thing).parameters.values(), start=1):
                place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else at
                note = REQUIRED if parameter.default is parameter.empty else ""
                lines.append(f"{parameter.name}: {place}{note or default(parameter.default)}")
            if dataclasses.is_dataclass(thing):
                members = (member for member in vars(thing) if not member.startswith("_"))
                fields = {field.name for field in dataclasses.fields(thing)}
                lines += [f"member{CHOICE}{member}" for member in members if member not in fields]
            yield f"python {module}.{name}", lines


def current():
    with tempfile.TemporaryDirectory() as home, Store.open(Configuration(Path(home))) as store:
        parts = [commands(application()), studies(), inputs(), python_names()]
        parts += [routes(store), tables(store)]
        return {(subject, line) for part in parts for subject, lines in part for line in lines}


def breaches(promised, offered):
    """What is gone or changed, and what is newly required of a caller. Required may be relaxed."""

    def names(facts):
        return {(subject, line.split(":")[0]) for subject, line in facts}

    found, subjects, known = [], {subject for subject, _ in promised}, names(promised)
    optional = {(subject, line.split(" = ")[0]) for subject, line in offered}
    for subject, line in promised - offered:
        if not (line.endswith(REQUIRED) and (subject, line.removesuffix(REQUIRED)) in optional):
            found.append(f"{subject}: removed or changed: {line}")
    for subject, line in offered - promised:
        parent = line.split(":")[0].rpartition(".")[0]
        in_new_table = parent not in ("", "inputs") and (subject, parent) not in known
        if line.endswith(REQUIRED) and subject in subjects and not in_new_table:
            found.append(f"{subject}: newly required: {line}")
    return sorted(found)


def to_text(facts):
    """Lines under their subject. Those that several studies share are written once."""
    sharing, sections = defaultdict(list), defaultdict(lambda: defaultdict(list))
    for subject, line in sorted(facts):
        sharing["study" if subject.startswith("study ") else subject, line].append(subject)
    for (_, line), subjects in sharing.items():
        name, _, choice = line.partition(CHOICE)
        sections[", ".join(subjects)][name] += [choice] * (CHOICE in line)
    text = HEADING
    for subjects, lines in sorted(sections.items()):
        text += f"\n# {subjects}\n"
        for name, choices in sorted(lines.items()):
            text += f"{name}{CHOICE * bool(choices)}{' | '.join(choices)}\n"
    return text


def from_text(text):
    facts = set()
    for section in text.split("\n\n# ")[1:]:
        subjects, *lines = section.splitlines()
        for line in lines:
            name, mark, choices = line.partition(CHOICE)
            each = [f"{name}{mark}{choice}" for choice in choices.split(" | ")]
            facts |= {(subject, fact) for subject in subjects.split(", ") for fact in each}
    return facts


def main():
    parser = argparse.ArgumentParser(description="Add what is new to the recorded surface.")
    parser.add_argument("--rewrite", action="store_true", help="only before the first release")
    rewrite, offered = parser.parse_args().rewrite, current()
    if not rewrite and (found := breaches(from_text(SNAPSHOT.read_text("utf-8")), offered)):
        sys.exit("\n".join(found))
    SNAPSHOT.write_text(to_text(offered), "utf-8")


if __name__ == "__main__":
    main()
