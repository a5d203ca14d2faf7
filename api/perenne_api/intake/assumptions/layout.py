"""Which assumptions stand together, which are rare, and which apply."""

from collections.abc import Callable, Collection, Iterable
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

from perenne.company.outside.treaties import ONLY_FOR, PROTECTION
from perenne.formats.mortality.mortality_tables import REGULATORY_TABLES
from perenne.formats.workbook.topics import Axis, Document, Index, Owner, Setting, Topic
from perenne.fund.membership import GENERAL, SHAREHOLDERS
from perenne.portfolio.contracts.products import ANNUITY_ONLY, SAVINGS_ONLY
from perenne.solvency.assumptions import KINDS_BY_TERM

RARE_TOPICS = ("protection", "other_business", "counterparties")

_USUAL = {
    "products": "kind guaranteed_rate guarantee profit_share fee unit_linked_fee premium_loading "
    "reserve_commission unit_linked_commission expense_per_policy reserve_expense mortality_table "
    "mortality_factor lapse partial_surrender dynamic_lapses unit_linked_fund reserving_table "
    "retirement_age payments_per_year",
    "opening": "ring_fenced equity capitalisation_reserve liquidity_reserve ppe ppe_vintages "
    "last_credited_rate",
    "investment": "method target reinvestment_term",
    "profit_sharing": "policy common_rate budget financial_share technical_share ppe_years",
    "company": "fixed fixed_years fixed_follows_book investment corporate social_levies",
    "solvency": "symmetric_adjustment premiums previous_premiums unit_linked_expenses "
    "share_capital foreseeable_dividends method admissible health non_life",
}
"""By the last word of their key. In the other topics, every setting is."""

_HEADINGS = {
    "kind": "Terms of the contract",
    "fee": "Fees and loadings",
    "premium_commission": "Commissions and expenses",
    "mortality_table": "Mortality and disability",
    "lapse": "Policyholders' behaviour",
    "floor_charge": "Floors, levies and units",
    "reserving_table": "Annuities",
}
"""Among a product's settings, those at which a heading starts."""

WORTH_A_LOOK = {
    "products": ("fee", "expense_per_policy", "lapse"),
    "opening": ("opening.capitalisation_reserve", "opening.ppe", "opening.last_credited_rate"),
    "solvency": ("symmetric_adjustment",),
}
"""Their default is seldom any insurer's own value."""

Rule = Callable[[Callable[[str], Any]], Any]


def _when(key: str, *values: Any) -> Rule:
    return lambda value_of: value_of(key) in values


_APPLIES: dict[str, dict[str, Rule]] = {
    "products": {
        **dict.fromkeys(SAVINGS_ONLY, _when("kind", "savings")),
        **dict.fromkeys(ANNUITY_ONLY, _when("kind", "annuity")),
        "lapse_law": lambda value_of: value_of("kind") == "savings" and value_of("dynamic_lapses"),
        **dict.fromkeys(
            ("blend_end_year", "blend_years"), lambda value_of: value_of("former_reserving_table")
        ),
    },
    "investment": {
        "interim_method": lambda value_of: value_of("investment.rebalancings_per_year") > 1
    },
    "profit_sharing": {
        policy: _when("profit_sharing.policy", policy)
        for policy in ("wealth", "original", "competitor")
    },
    "solvency": {"admissible": _when("surplus_funds.method", "flat", "cash_flow")},
    "debts": {"tier": _when("kind", "subordinated")},
    "treaties": {key: _when("kind", kind) for kind, keys in ONLY_FOR.items() for key in keys},
    "other_business": dict.fromkeys(("fdb", "net_losses"), _when("line", "with_profit")),
    "counterparties": {key: _when("kind", *kinds) for key, kinds in KINDS_BY_TERM.items()},
}
"""By topic, and by any word of a key."""


class Part(NamedTuple):
    """Single values, or else one law. `heading` is a title, or the key of their group."""

    heading: str
    rare: bool
    settings: list[Setting]


@cache
def parts_of(topic: Topic) -> list[Part]:
    """The usual values, their laws, then the rare ones likewise."""
    usual, heading, placed = _USUAL.get(topic.name, "").split(), "", []
    for setting in topic.settings.values():
        group = setting.path if setting.switch is dict else setting.path[:-1]
        if topic.name == "products":
            heading = _HEADINGS.get(setting.key, heading)
        else:
            heading = "" if group == (topic.name,) else "".join(group[-1:])
        is_usual = not usual or setting.path[-1] in usual or setting.path == (topic.name,)
        placed.append((not is_usual, setting.key if setting.axes else "", heading, setting))
    placed.sort(
        key=lambda each: (each[0], bool(each[1]), topic.name == "solvency" and bool(each[2]))
    )
    return [
        Part(heading, rare, [each[3] for each in members])
        for (rare, _, heading), members in groupby(placed, key=lambda each: each[:3])
    ]


def is_off(owner: Owner, setting: Setting) -> bool:
    """It lies in an optional part that the owner has not."""
    switches = (each for each in owner.settings.values() if each.switch)
    return any(setting.lies_in(each) and not each.value(owner.values) for each in switches)


def applies(topic: Topic, owner: Owner, setting: Setting) -> bool:
    """A value that was chosen always does, so that none is ever out of sight."""
    if setting.key not in owner.settings or is_off(owner, setting):
        return False
    rules = _APPLIES.get(topic.name, {})
    met = (
        rules[word](lambda key: owner.settings[key].value(owner.values))
        for word in setting.path
        if word in rules
    )
    return all(met) or bool(setting.cells(owner.values))


@cache
def governing(topic: Topic) -> set[str]:
    """The keys on which it depends whether others apply."""
    found = {key for key, setting in topic.settings.items() if setting.switch}
    for rule in _APPLIES.get(topic.name, {}).values():
        for answer in (0, "savings"):

            def noted(key: str, answer: Any = answer) -> Any:
                found.add(key)
                return answer if key == "kind" else 0

            rule(noted)
    return found


def rows_of(axes: tuple[Axis, ...], held: Collection[Index], spare: int) -> list[Index]:
    """Those of a law, with some to add to it. A step that is yet to be typed is blank."""
    if not axes:
        return [()]
    axis, rest = axes[0], axes[1:]
    steps: Iterable[str] = sorted({index[0] for index in held})
    if axis.kind == "position":
        end = max(map(int, steps), default=axis.first - 1) + (min(spare, 1) if rest else spare)
        steps = map(str, range(axis.first, end + 1))
    elif axis.kind == "integer":
        steps = sorted(steps, key=int)
    found = [
        (step, *row)
        for step in axis.choices or steps
        for row in rows_of(
            rest, [index[1:] for index in held if index[0] == step], spare * bool(axis.choices)
        )
    ]
    return found + [("",) * len(axes)] * spare * (axis.kind in ("integer", "text"))


def names_for(setting: Setting, document: Document) -> list[str] | None:
    """The only names that a setting may give, where it names another part of the document."""
    funds, laws = [GENERAL, *document.get("euro_funds", ())], list(document.get("dynamic_laws", ()))
    return {
        "unit_linked_fund": list(document.get("unit_linked_funds", ())),
        "lapse_law": laws,
        "partial_surrender_law": laws,
        "euro_fund": list(dict.fromkeys([*funds, SHAREHOLDERS])),
        "covers": [*funds, PROTECTION],
    }.get(setting.key)


def usual_names(setting: Setting) -> list[str]:
    """Suggestions only: a study may bring tables of its own."""
    return list(REGULATORY_TABLES) * setting.key.endswith("_table")
