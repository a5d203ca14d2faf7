"""What can be changed from a list: each assumption by its name, and the moves of the market."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from perenne.climate.published.standard_stresses import STRESSES, Row
from perenne.company.assumptions import Assumptions
from perenne.company.settings import FundSettings
from perenne.formats.insurer.shock_sets import SIZES
from perenne.portfolio.contracts.products import ANNUITY_ONLY, SAVINGS_ONLY
from perenne_api.reports.setting_words import described, setting_label
from perenne_api.web.forms import entries, numbers
from perenne_api.web.forms.shapes import Shape, shape_of
from perenne_api.web.visit import Visit

ASSUMED = "assumptions."
_POINTS, _PER_CENT = 10_000, 100


@dataclass(frozen=True)
class Move:
    """A standard stress at any size. `scale` of the unit that is typed make one."""

    words: str
    like: str
    scale: int

    @property
    def unit(self) -> str:
        return "basis points" if self.scale == _POINTS else "%"

    def rows(self, size: float) -> list[Row]:
        return [(*row[:3], size) for row in STRESSES[self.like]]

    def size(self, visit: Visit, text: str) -> float:
        """Raises `ValueError`, in the reader's language."""
        typed = numbers.parsed(text.removesuffix(self.unit), visit.language)
        if typed is None or (text.endswith("%") and self.scale == _POINTS):
            raise ValueError(visit.say("is not a number of {unit}", unit=visit.say(self.unit)))
        low, high = (round(end * self.scale) for end in SIZES[STRESSES[self.like][0][0]])
        if not low <= typed <= high:
            raise ValueError(visit.say("is not from {low} to {high}", low=low, high=high))
        return float(Decimal(repr(typed)) / self.scale)

    def shown(self, visit: Visit, size: float) -> str:
        digits = numbers.written(round(size * self.scale, 8), visit.language)
        pattern = "{}\N{NO-BREAK SPACE}bp" if self.scale == _POINTS else "{}%"
        return "+" * (size > 0) + visit.say(pattern).format(digits)


MARKET = {
    "rates": Move("Swap rates", "rates_up_50", _POINTS),
    "equity": Move("Equities", "equity_down_25", _PER_CENT),
    "property": Move("Property", "property_down_25", _PER_CENT),
    "sovereign": Move("Sovereign spreads", "sovereign_up_50", _POINTS),
    "corporate": Move("Corporate spreads", "corporate_up_50", _POINTS),
}
OTHER_MOVES = {
    "lapse": Move("Lapse rates, relative change", "lapses_up_10", _PER_CENT),
    "mass_lapse": Move("Mass lapse", "mass_lapse_20", _PER_CENT),
    "mortality": Move("Death rates, relative change", "mortality_up_5", _PER_CENT),
    "expense": Move("Expenses, relative change", "expenses_up_10", _PER_CENT),
    "equity_volatility": Move(
        "Equity volatility, relative change", "equity_volatility_up_25", _PER_CENT
    ),
    "rate_volatility": Move("Rate volatility, relative change", "rate_volatility_up_25", _PER_CENT),
    "ufr": Move("Ultimate forward rate", "ufr_down_50", _POINTS),
}

_USUAL = (
    *("profit_sharing.policy", "profit_sharing.financial_share", "profit_sharing.dividend_share"),
    *("dynamic_lapses.most", "expenses.fixed", "expenses.inflation_margin", "tax.corporate"),
    *("investment.reinvestment_term", "solvency.symmetric_adjustment"),
    "solvency.surplus_funds.method",
)
_OF_ALL_PRODUCTS = (
    *("fee", "unit_linked_fee", "profit_share", "reserve_commission", "expense_per_policy"),
    *("reserve_expense", "mortality_factor", "dynamic_lapses"),
)
_OF_THE_STUDY = ("volatility_adjustment", "regime", "curve.ufr")
_OF_THE_GENERATOR = (
    *("scenarios.equity.volatility", "scenarios.property.volatility", "scenarios.inflation.rate"),
)


@dataclass(frozen=True)
class Lever:
    """One line of the list: a move, or `keys` that take what is typed or else its `choice`."""

    name: str
    group: str
    words: str
    hint: str = ""
    keys: tuple[str, ...] = ()
    shape: Shape | None = None
    choice: Any = None
    move: Move | None = None


def moves(visit: Visit, offered: Mapping[str, Move], group: str) -> list[Lever]:
    return [
        Lever(f"move.{name}", group, visit.say(move.words), visit.say(move.unit), move=move)
        for name, move in offered.items()
    ]


def of_assumptions(visit: Visit, document: Mapping[str, Any] | None) -> list[Lever]:
    """The usual ones, then those of all products at once, then every other by its section."""
    leaves = {key: (s, now) for key, s, now in _leaves(shape_of(Assumptions), document, "")}
    found: list[Lever] = []
    for key in (key for key in _USUAL if key in leaves):
        group, words = visit.say("Usual assumptions"), visit.say(setting_label(key))
        found += _levers(visit, ASSUMED + key, group, words, *leaves.pop(key))
    for name in _OF_ALL_PRODUCTS:
        keys = [key for key in leaves if key.split(".")[::2] == ["products", name]]
        if len(keys) > 1:
            shape, now = leaves[keys[0]]
            now = now if all(leaves[key][1] == now for key in keys) else None
            group, words = visit.say("All products"), visit.say(setting_label(keys[0]))
            alike = _levers(visit, f"all.{name}", group, f"{group} › {words}", shape, now)
            found += [replace(each, keys=tuple(ASSUMED + key for key in keys)) for each in alike]
    for key, (shape, now) in leaves.items():
        words = words_of(visit, ASSUMED + key)
        group = words_of(visit, ASSUMED + key.rpartition(".")[0])
        found += _levers(visit, ASSUMED + key, group, words, shape, now)
    return found


def of_the_study(visit: Visit, study: Mapping[str, Any] | None, drawn: bool) -> list[Lever]:
    """The generator counts only if scenarios are `drawn`. With no `study`, no value is known."""
    wanted, group = _OF_THE_STUDY + _OF_THE_GENERATOR * drawn, visit.say("Rules and models")
    return [
        lever
        for key, shape, now in _leaves(shape_of(FundSettings), study or {}, "")
        if key in wanted
        for lever in _levers(visit, key, group, words_of(visit, key), shape, study and now)
    ]


def words_of(visit: Visit, key: str) -> str:
    settings = Assumptions if key.startswith(ASSUMED) else FundSettings
    return visit.say(described(settings, key.removeprefix(ASSUMED), None)[0])


def shown(visit: Visit, shape: Shape, value: Any) -> str:
    """As it may be typed. Rates are in per cent."""
    if shape.kind == "choice":
        return entries.choice_words(value, visit.language)
    number = shape.leaves()[0]
    if isinstance(value, list):
        return "; ".join(shown(visit, number, item) for item in value)
    if number.unit == "decimal" and isinstance(value, int | float):
        digits = numbers.written(float(Decimal(repr(value)) * 100), visit.language)
        return visit.say("{}%").format(digits)
    return entries.text_of(shape, value, visit.language)


def _levers(
    visit: Visit, key: str, group: str, words: str, shape: Shape, now: Any
) -> Iterator[Lever]:
    if shape.kind != "choice":
        hint = "" if now in (None, []) else shown(visit, shape, now)
        yield Lever(key, group, words, hint[:40] + "…" * (len(hint) > 40), (key,), shape)
        return
    for text, choice in {str(each): each for each in shape.choices}.items():
        if text != str(now):
            named = f"{words} → {shown(visit, shape, choice)}"
            yield Lever(f"{key}={text}", group, named, "", (key,), shape, choice)


def _leaves(shape: Shape, value: Any, key: str) -> Iterator[tuple[str, Shape, Any]]:
    """Each number and choice. A name with a dot in it has no dotted key."""
    if shape.kind == "group" and isinstance(value, Mapping):
        idle = ["kind", "engine"]
        if key.startswith("products."):
            idle += SAVINGS_ONLY if value.get("kind") == "annuity" else ANNUITY_ONLY
        for part in (part for part in shape.parts if part.name not in idle):
            inner = value.get(part.name, part.default)
            yield from _leaves(part, inner, entries.dotted(key, part.name))
    elif shape.kind == "table" and shape.parts[-1].kind == "group":
        for name in (name for name in value or {} if "." not in name):
            yield from _leaves(shape.parts[-1], value[name], f"{key}.{name}")
    elif shape.kind == "choice" or (
        shape.kind not in ("group", "table", "rows")
        and all(leaf.kind in ("number", "integer") for leaf in shape.leaves())
    ):
        yield key, shape, value
