"""Assumptions of every shape: the examples', generated companies', and drawn at random."""

import json
from functools import cache

from perenne.company.assumptions import KIND
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from tests.company.parts.companies import generated_company

RARE = {
    "products": {
        "007": {"fee": 0.1 + 0.2 - 0.29, "age_shifts": {"M": {"40": -3, "5": 2}, "F": {"60": 1}}},
        "=1+1": {"unit_bonus": {"30": 0.002}, "lapse_law": "a.b", "unit_linked_fund": " N/A "},
        "Épargne <b>": {"kind": "annuity", "payments_per_year": 12, "retirement_age": 64},
        "#REF!": {"mortality_table": "_x000D_", "dynamic_lapses": False},
        "NULL": {"lapse": [0.0, 0.0], "expense_per_policy": 1.234},
    },
    "unit_linked_funds": {" N/A ": {"cash": 1}},
    "dynamic_laws": {"a.b": {}},
    "opening": {"equity": 0, "ppe": 3e14, "ppe_vintages": [1e14, 2e14]},
    "investment": {
        "target": {"bonds": 2 / 3, "equity": 1 / 3, "cash": 0},
        "corridor": {"bonds": [0.5, 0.7]},
        "sale_order": {"bonds": "shortest_first"},
        "sector_weights": {"2030": {"coal": 0.1, "": 0.9}, "2040": {"other": 1}},
        "bond_purchases": [{"weight": 0.25}, {"weight": 0.75, "term": 7, "credit": "a"}],
        "new_funds": {"equity": 1},
    },
    "profit_sharing": {"realisable": ["property", "equity"], "ppe_refresh": False},
    "euro_funds": {"per": {"opening": {}, "profit_sharing": {"realisable": []}}, "other": {}},
    "solvency": {
        "long_term_equity_from_2027": ["FR0000000001", "12"],
        "overrides": {"cost_of_capital": 1e-7},
        "counterparties": [
            {"name": "A bank", "kind": "cash", "value": 5, "credit_step": 0},
            {"name": "A bank", "kind": "derivative", "value": -5, "clearing": "cleared"},
        ],
    },
}
"""What no example has, under names that a spreadsheet would take for something else."""


def dataset_of(values):
    return KIND.read(Source("assumptions.json", json.dumps(values, default=str).encode()))


@cache
def files_of(insurer):
    return example_files(ExampleOptions(insurer, policies=120, bonds=20), ["valuation"])


@cache
def example(insurer):
    return KIND.read(Source("assumptions.toml", files_of(insurer)["assumptions.toml"]))


def generated(seed):
    return dataset_of(generated_company(seed)["assumptions"])
