"""Run as a module, this writes the manual's reference tables from the code.

Each stands between `<!-- generated: NAME ARGUMENT -->` and `<!-- end -->`, where NAME is one of
the functions in `TABLES`.
"""

import ast
import importlib
import re
from collections import defaultdict
from pathlib import Path
from string import Formatter

from msgspec.inspect import DictType, StructType, type_info

from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.cli import application
from tests.findings import catalogue
from tests.manual import settings_reference
from tests.manual.settings_reference import bare

DOCS = Path(__file__).resolve().parents[2] / "docs"
MARKED = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
SUBJECTS = {
    "Inputs": ("formats",),
    "Contracts, assets and the fund": ("portfolio", "fund", "company"),
    "Curves, scenarios and capital": ("market", "solvency"),
    "Studies": ("studies", "orsa", "climate"),
    "Calibrations": ("calibration",),
}
"""The folders whose findings stand under each heading."""


def table(headers, rows):
    lines = [f"| {' | '.join(row)} |" for row in (headers, *rows)]
    return "\n".join([lines[0], "|---" * len(headers) + "|", *lines[1:]])


def quoted(names):
    return ", ".join(f"`{name}`" for name in names)


def columns(reader):
    rows = []
    for column in importlib.import_module(f"perenne.formats.{reader}").COLUMNS:
        values = ", ".join(column.choices) or column.type
        if column.minimum is not None:
            bounded = column.maximum is not None and column.maximum < 1e9
            values += f", {column.minimum:g} " + (
                f"to {column.maximum:g}" if bounded else "or more"
            )
        blank = "required" if column.required else "" if column.default is None else column.default
        aliases = ", ".join(x for x in (*column.aliases, *column.fallbacks) if "(" not in x)
        rows.append([f"`{column.name}`", values, str(blank), column.description, aliases])
    return table(["Column", "Values", "If blank", "Meaning", "Other headers"], rows)


def options():
    top = application()

    def rows(app, words):
        names = [name for name in app if not name.startswith("-")]
        for name in names:
            yield from rows(app[name], (*words, name))
        if not names:
            given = app.assemble_argument_collection(default_parameter=top.default_parameter)
            usage = [a.name.lstrip("-").upper() for a in given if a.field_info.is_positional]
            flags = [a.name for a in given if not a.field_info.is_positional]
            about = app.default_command.__doc__.splitlines()[0].rstrip(".")
            flags = [flag for flag in flags if flag not in ("--json", "--language")]
            yield [f"`{' '.join([*words, *usage])}`", about, quoted(flags)]

    return table(["Command", "What it does", "Options"], rows(top, ()))


def _kinds():
    return [study_kind(name) for name in study_kind_names()]


def _shared(rows_of, headers, level):
    """Each row once, under a heading that names the kinds of study that have it."""
    having, sections = defaultdict(list), defaultdict(list)
    for kind in _kinds():
        for row in rows_of(kind):
            having[row].append(kind.name)
    for row, names in having.items():
        sections[tuple(names)].append(row)
    order = sorted(sections, key=lambda names: (-len(names), names))
    return "\n\n".join(f"{level} {quoted(n)}\n\n{table(headers, sections[n])}" for n in order)


def kinds():
    rows = [[f"`{kind.name}`", kind.description, quoted(kind.headline)] for kind in _kinds()]
    return table(["Kind", "What it does", "Headline metrics"], rows)


def inputs():
    def roles(kind, required):
        return quoted(role for role, entry in kind.inputs.items() if entry.required == required)

    rows = [[f"`{kind.name}`", roles(kind, True), roles(kind, False)] for kind in _kinds()]
    return table(["Kind", "Required", "Optional"], rows)


def tables():
    def rows(kind):
        return [(f"`{name}`", about.replace("|", "\\|")) for name, about in kind.tables.items()]

    return _shared(rows, ["Table", "Holds"], "###")


def keys():
    def rows(struct, path=""):
        plain = []
        for field in struct.fields:
            info, name = bare(field.type), f"{path}{field.encode_name}"
            info = bare(next(iter(getattr(info, "types", ())), info))
            if isinstance(info, DictType) and isinstance(info.value_type, StructType):
                info, name = info.value_type, f"{name}.NAME"
            elif isinstance(getattr(info, "item_type", None), StructType):
                info, name = info.item_type, f"{name}.N"
            if isinstance(info, StructType):
                yield from rows(info, f"{name}.")
                continue
            default, about = settings_reference.described(field)
            if about or default:
                yield f"`{name}`", default, about.removeprefix(". ").replace("|", "\\|")
            else:
                plain.append(name.removeprefix(path))
        if plain:
            yield (f"`[{path[:-1]}]`", "", quoted(plain)) if path else (quoted(plain), "", "")

    return _shared(lambda k: rows(type_info(k.settings)), ["Key", "Default", "Meaning"], "##")


def findings():
    """A finding whose code is chosen while the program runs cannot be listed."""
    found = defaultdict(lambda: defaultdict(lambda: ({}, {})))
    for use in catalogue.uses():
        if catalogue.called(use.call) != "Finding" or not use.template:
            continue
        folder, tree = use.path.split("/")[2], catalogue.modules()[use.path]
        subject = next((s for s, folders in SUBJECTS.items() if folder in folders), "Other")
        codes, grades = (catalogue.literals(node, tree) for node in use.call.args[:2])
        if isinstance(use.call.args[0], ast.Name) and codes == [None]:
            codes = [_imported(use.path, use.call.args[0].id)]
        for code in filter(None, codes):
            found[subject][code][0].update(dict.fromkeys(grade or "varies" for grade in grades))
            found[subject][code][1][_sentence(use.template)] = None
    return "\n\n".join(
        f"## {subject}\n\n"
        + table(
            ["Code", "Severity", "Says"],
            [
                [f"`{code}`", " or ".join(grades), next(iter(sentences))]
                for code, (grades, sentences) in sorted(found[subject].items())
            ],
        )
        for subject in (*SUBJECTS, "Other")
        if found[subject]
    )


def _imported(path, name):
    module = path.split("/", 1)[1].removesuffix(".py").replace("/", ".")
    return getattr(importlib.import_module(module), name, None)


def _sentence(template):
    """The first sentence, with each value's name in italics."""
    text = ""
    for words, name, form, _ in Formatter().parse(template):
        plural = form.rpartition("|")[2] if "|" in (form or "") else "#"
        text += words + (plural.replace("#", f"*{name}*") if name else "")
    return re.split(r"(?<!Art)\. ", text)[0].rstrip(".").replace("|", "\\|")


TABLES = {f.__name__: f for f in (columns, options, kinds, inputs, tables, keys, findings)}


def refreshed(page):
    def written(found):
        name, *arguments = found[2].split()
        return f"{found[1]}\n{TABLES[name](*arguments)}\n\n{found[3]}"

    return MARKED.sub(written, page)


if __name__ == "__main__":
    settings_reference.PAGE.write_text(settings_reference.page(), "utf-8")
    for path in DOCS.glob("*.md"):
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")
