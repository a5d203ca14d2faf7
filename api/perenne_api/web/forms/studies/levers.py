"""What can be changed from a list: each assumption by its name, and the moves of the market."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from perenne.company.assumptions import Assumptions
from perenne.company.settings import FundSettings
from perenne.formats.insurer.shock_sets import SIZES
from perenne.portfolio.contracts.products import ANNUITY_ONLY, SAVINGS_ONLY
from perenne.studies.valuing.what_if import rows_of
from perenne_api.reports.kinds import what_if
from perenne_api.reports.words.setting_words import described, setting_label
from perenne_api.web.forms import entries, numbers
from perenne_api.web.forms.shapes import Shape, shape_of
from perenne_api.web.visit import Visit

ASSUMED = "assumptions."


@dataclass(frozen=True)
class Move:
    """A standard stress at any size, typed in basis points or else in per cent."""

    name: str
    words: str
    in_points: bool

    @property
    def unit(self) -> str:
        return "basis points" if self.in_points else "%"

    @property
    def sign(self) -> str:
        return "bp" if self.in_points else "%"

    @property
    def _scale(self) -> int:
        return 10_000 if self.in_points else 100

    def size(self, visit: Visit, text: str) -> float:
        """Raises `ValueError`, in the reader's language."""
        typed = numbers.parsed(text.removesuffix(visit.say(self.sign)), visit.language)
        if typed is None or (text.endswith("%") and self.in_points):
            raise ValueError(visit.say("is not a number of {unit}", unit=visit.say(self.unit)))
        low, high = (round(end * self._scale) for end in SIZES[rows_of(self.name, 0.0)[0][0]])
        if not low <= typed <= high:
            raise ValueError(visit.say("is not from {low} to {high}", low=low, high=high))
        return float(Decimal(repr(typed)) / self._scale)

    def typed(self, visit: Visit, size: float) -> str:
        return numbers.written(float(Decimal(repr(size)) * self._scale), visit.language)

    def shown(self, visit: Visit, size: float) -> str:
        pattern = "{}\N{NO-BREAK SPACE}bp" if self.in_points else "{}%"
        return "+" * (size > 0) + visit.say(pattern).format(self.typed(visit, size))


MOVES = {
    name: Move(name, words, unit == "basis_points") for name, (words, unit) in what_if.MOVES.items()
}
MARKET, OTHER_MARKETS, BEHAVIOUR = (
    {name: MOVES[name] for name in names}
    for names in (
        ("rates", "sovereign", "corporate", "equity", "property"),
        ("ufr", "equity_volatility", "rate_volatility"),
        ("lapse", "mass_lapse", "mortality", "expense"),
    )
)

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
