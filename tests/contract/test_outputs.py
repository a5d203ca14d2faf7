"""Metrics, checks, tables and the commands' JSON, against their record."""

import dataclasses
from collections import defaultdict

import polars as pl
import pytest

from perenne.results import Check, Result
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.cli import application
from perenne_api.services import analysis_of_change, what_if
from tests.contract import facts, outputs, surface


def breaches(area, offered):
    """Of any release's record."""
    records = facts.recorded("outputs")
    assert "outputs.txt" in records
    promised = ({fact for fact in each if fact[0].startswith(area)} for each in records.values())
    return [found for each in promised for found in facts.breaches(each, offered)]


def test_every_kind_of_study_keeps_its_metrics_checks_tables_and_columns():
    """One test, so that the studies run once however the tests are shared out."""
    results = outputs.results()
    offered = set().union(*(outputs.result_facts(*each) for each in results))
    assert breaches("result", offered) == []
    kinds = {kind: study_kind(kind).tables for kind in study_kind_names()}
    kinds |= {module.KIND: module.TABLES for module in (analysis_of_change, what_if)}
    assert {kind for kind, _ in results} == kinds.keys()
    layouts = defaultdict(set)
    for _, result in results:
        for name, table in result.tables.items():
            layouts[name].add(frozenset(outputs.sql_types(table).items()))
    declared = {name for tables in kinds.values() for name in tables}
    assert layouts.keys() == declared
    assert [name for name, found in layouts.items() if len(found) > 1] == []


def test_every_command_keeps_the_keys_and_types_of_its_json():
    assert breaches("json", outputs.command_facts(outputs.printed())) == []
    commands = {subject.removeprefix("command ") for subject, _ in surface.commands(application())}
    assert commands - outputs.COMMANDS.keys() == {"demo", "serve", "worker"}


TABLE = pl.DataFrame({"year": [1], "paid": [2.0]})
RESULT = Result({"scr": 1.0}, {"flows": TABLE}, [Check("leak", True, {"size": 0.0})])


@pytest.mark.parametrize(
    ("changes", "allowed"),
    [
        ({"metrics": {"scr": 2.0, "mcr": 1.0}}, True),
        ({"tables": {"flows": TABLE.cast({"year": pl.Int32}).with_columns(tax=0.0)}}, True),
        ({"metrics": {"capital": 1.0}}, False),
        ({"tables": {"cash": TABLE}}, False),
        ({"tables": {"flows": TABLE.drop("paid")}}, False),
        ({"tables": {"flows": TABLE.cast({"year": pl.String})}}, False),
        ({"checks": [Check("leak", True, {"gap": 0.0})]}, False),
    ],
)
def test_a_result_may_only_gain(changes, allowed):
    later = dataclasses.replace(RESULT, **changes)
    found = facts.breaches(*(outputs.result_facts("toy", each) for each in (RESULT, later)))
    assert (found == []) is allowed


@pytest.mark.parametrize(
    ("later", "allowed"),
    [
        ([{"run": "b", "size": 2.5, "error": None, "more": 1}], True),
        ([{"run": "a", "size": 1}], False),
        ([{"run": "a", "size": "1", "error": None}], False),
        ({"items": [{"run": "a", "size": 1, "error": None}]}, False),
    ],
)
def test_a_commands_json_may_only_gain(later, allowed):
    first = [{"run": "a", "size": 1, "error": None}]
    found = facts.breaches(*(outputs.command_facts({"runs": each}) for each in (first, later)))
    assert (found == []) is allowed
