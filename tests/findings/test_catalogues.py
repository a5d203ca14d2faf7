"""Every sentence of the source has its structure and its French, and names keys that exist."""

import ast
import re
from functools import cache
from string import Formatter

import msgspec.inspect
import pytest

import perenne
from perenne.company.assumptions import Assumptions
from perenne.datasets import Reading
from perenne.findings import SEVERITIES
from perenne.messages import Message, worded
from perenne.studies.core.changes import Changed
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne.wording import french
from tests.findings import bare, catalogue

info = cache(msgspec.inspect.type_info)

REBUILDING = ("domain/perenne/messages.py", "domain/perenne/findings.py")
"""They make messages from stored templates."""


def written(uses):
    return [use for use in uses if not use.path.startswith(REBUILDING)]


def test_no_cause_or_warning_is_a_bare_string():
    assert bare.bare() == []


@pytest.mark.parametrize(
    "body",
    [
        'raise InputError(Fault(name, "is not sound"))',
        'why = f"is over {most}"; return Fault(name, why if most else Message("is empty"))',
        'return Result(warnings=[f"{name} is odd." for name in names])',
        'found.warnings.append("It is odd.")',
        'cause = Message("is odd") + ending',
    ],
)
def test_a_bare_string_is_found(body):
    assert bare.bare_in(ast.parse(f"def f():\n    {body}")) == [2]


def test_every_template_is_a_literal_with_its_french():
    assert len(written(catalogue.uses())) > 300
    assert [(u.path, u.call.lineno) for u in written(catalogue.uses()) if u.template is None] == []
    assert [(use.path, use.template) for use in written(catalogue.lacking())] == []


def test_every_call_gives_the_fields_of_its_template():
    spelt_out = (u for u in catalogue.uses() if u.template and all(k.arg for k in u.call.keywords))
    assert [
        (use.path, use.template)
        for use in spelt_out
        if catalogue.fields(use.template) - {keyword.arg for keyword in use.call.keywords}
    ] == []


def test_the_french_has_the_same_fields_in_the_same_units_and_the_same_keys():
    def formats(template):
        """A count may take a plural, or a mark between thousands, in one language only."""
        parts = ((name, spec) for _, name, spec, _ in Formatter().parse(template) if name)
        return {(name, spec) for name, spec in parts if re.fullmatch(r"euros|.*[%f]", spec)}

    assert [
        (path.name, english)
        for path, entries in catalogue.files().items()
        for english, other in entries.items()
        if other
        and (catalogue.fields(english), formats(english), set(keys_in(english)))
        != (catalogue.fields(other), formats(other), set(keys_in(other)))
    ] == []


def test_every_french_template_can_be_filled_and_found_again_from_its_english():
    def sample(spec):
        return ["a", "b"] if spec in ("and", "or") else 3 if spec else "x"

    lost = []
    for template in french.catalogue():
        parts = sorted((spec, name) for _, name, spec, _ in Formatter().parse(template) if name)
        message = Message(template, **{name: sample(spec) for spec, name in parts})
        assert message.in_language("fr")
        if len(template) > 60 and worded(str(message), "fr") == message:
            lost.append(template)
    assert len(french.catalogue()) > 400
    assert lost == []


def test_findings_have_a_known_severity_and_a_plain_code():
    for use in (
        use for use in written(catalogue.uses()) if catalogue.called(use.call) == "Finding"
    ):
        codes, severities = (catalogue.literals(a, ast.Module([])) for a in use.call.args[:2])
        assert set(severities) <= {*SEVERITIES, None}, use.path
        assert all(re.fullmatch(r"[a-z][a-z0-9_]+", code) for code in codes if code), use.path


def keys_in(template):
    """Dotted names, with * for a field. Files, Python's names and articles of law are no keys."""
    dotted = re.findall(r"(?<![\w./*-])[a-z_]\w+(?:\.[\w*]+)+", re.sub(r"\{.*?\}", "*", template))
    others = r"(polars|perenne|dask)\..*|.*\.(csv|json|toml|parquet|xlsx?|zip|gz|html|md|txt|xml)"
    return [key for key in dotted if not re.fullmatch(others, key)]


def declares(shape, path):
    """Whether a type of settings has a key, where * or a capitalised word stands for any name."""
    if not path:
        return True
    head, rest = path[0], path[1:]
    match type(shape).__name__:
        case "Metadata":
            return declares(shape.type, path)
        case "UnionType":
            return any(declares(each, path) for each in shape.types)
        case "DictType":
            return declares(shape.value_type, rest)
        case "ListType" | "VarTupleType":
            return (head.isdigit() or head == "*") and declares(shape.item_type, rest)
        case "StructType":
            pattern = ".*" if head.isupper() else head.replace("*", ".*")
            named = (field for field in shape.fields if re.fullmatch(pattern, field.encode_name))
            return any(declares(field.type, rest) for field in named)
    return False


def works_as_typed(key):
    """In some kind of study, `--set` and `perenne.run` take it to a key that is declared."""
    head, *rest = key.split(".")
    for kind in map(study_kind, study_kind_names()):
        documents = Changed.of({"kind": kind.name}, {key: 0}, "study").documents
        if head == "inputs":
            found = any(
                re.fullmatch(".".join(rest).replace("*", ".*") or ".*", r) for r in kind.inputs
            )
        elif head == "reading":
            role = not rest or rest[0] in ("*", *kind.inputs) or rest[0].isupper()
            found = role and (rest[1:] == ["mapping"] or declares(info(Reading), rest[1:]))
        elif documents:
            inner = documents.get("assumptions", ())
            found = any(declares(info(Assumptions), each.split(".")) for each in inner)
        else:
            found = declares(info(kind.settings), [head, *rest])
        if found:
            return True
    return False


def test_every_key_that_a_message_names_works_as_typed():
    named = set()
    for use in written(catalogue.uses()):
        named |= {(use.path, key) for key in keys_in(use.template)}
        about = (k.value for k in use.call.keywords if k.arg == "about")
        named |= {(use.path, v.value) for v in about if isinstance(v, ast.Constant) and v.value}
    assert len(named) > 60
    assert sorted(place for place in named if not works_as_typed(place[1])) == []


@pytest.mark.parametrize("key", ["scenarios.cuont", "assumptions.scenarios", "inputs.polices"])
def test_a_key_that_does_not_exist_is_found(key):
    assert not works_as_typed(key)


def test_an_assumption_is_set_with_or_without_its_prefix_and_an_item_by_its_position(tmp_path):
    study = perenne.example(tmp_path, policies=40, bonds=5) / "valuation.toml"
    for key in ("assumptions.tax", "tax", "opening.ppe_vintages.2"):
        with pytest.raises(perenne.InputError) as refused:
            perenne.run(study, {key: -1})
        (fault,) = refused.value.faults
        assert (fault.key, fault.value) == (key.removeprefix("assumptions."), "-1")
