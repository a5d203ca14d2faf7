"""The assumptions' labels, units and values, in the reader's language."""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, cached_property
from typing import Any

from perenne.company.assumptions import TOPICS, Assumptions
from perenne.company.outside.treaties import PROTECTION
from perenne.formats.workbook.topics import Cells, Index, Setting, Topic
from perenne.fund.membership import GENERAL, SHAREHOLDERS
from perenne_api.intake.sentences import in_words
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.language import MISSING, Code, Language, spoken
from perenne_api.reports.words.setting_words import setting_label
from perenne_api.web.forms.shapes import Shape, shape_of

TITLES = {
    "products": "Products",
    "unit_linked_funds": "Unit-linked funds",
    "dynamic_laws": "Dynamic lapses",
    "opening": "Funds and reserves",
    "investment": "Investment",
    "profit_sharing": "Profit sharing",
    "company": "Expenses and tax",
    "solvency": "Solvency",
    "debts": "Debts",
    "treaties": "Treaties",
    "protection": "Protection",
    "other_business": "Other business",
    "counterparties": "Counterparties",
}
_FIXED = {
    "dynamic_laws": "Common law",
    **dict.fromkeys(("opening", "investment", "profit_sharing"), "General fund"),
}
_LABELS = {
    "fee": "Fee on euro reserves",
    "unit_linked_fee": "Fee on units",
    "profit_share": "Contractual profit share",
    "partial_surrender": "Partial surrenders",
    "lapse_law": "Dynamic law of lapses",
    "partial_surrender_law": "Dynamic law of partial surrenders",
    "alpha": "Gap of the largest rise (α)",
    "beta": "Gap below which lapses rise (β)",
    "gamma": "Gap above which lapses fall (γ)",
    "delta": "Gap of the largest fall (δ)",
    "opening:given": "Has opening reserves",
    "investment:given": "Has its own investment rules",
    "profit_sharing:given": "Has its own profit-sharing rules",
    "investment.new_funds:given": "Funds bought have their own mix",
    "profit_sharing.realisable:given": "Only some classes' gains are realised",
    "profit_sharing.realisable": "Classes whose gains are realised",
    "opening.ppe_vintages": "PPE by vintage",
    "investment.target": "Target allocation",
    "profit_sharing.budget": "Budgeted credited rates",
    "expenses.one_off": "One-off expenses",
    "charges.health": "Health charge",
    "charges.non_life": "Non-life charge",
}
"""Where a row among many needs more than the label that a study's form gives its key."""
_HELP = {
    "lowest_factor": "Times the lesser of the fund's yield and the market rate: the lowest target",
    "highest_factor": "Times the greater of them: the highest target",
    "decrease_factor": "Sets the wealth under which the target falls below the market rate",
    "increase_factor": "Sets the wealth over which it rises above",
    "upper_margin": "Added to the highest bonus aimed at",
    "upper_multiple": "Times the reference rate, in that bonus",
    "lower_margin": "Added to the lowest bonus aimed at",
    "lower_multiple": "Times the reference rate, in that bonus",
}
"""Where the reference gives only the symbol of a formula."""
_AXES = {
    **dict.fromkeys(("lapse", "partial_surrender"), ("Seniority",)),
    **dict.fromkeys(("target", "sale_order", "income_yield"), ("Asset class",)),
    **dict.fromkeys(("budget", "cash_flows"), ("Year",)),
    **dict.fromkeys(("losses", "net_losses"), ("Scenario",)),
    "age_shifts": ("Sex", "From age"),
    "unit_bonus": ("From % in units",),
    "ppe_vintages": ("Vintage, 1 is the latest",),
    "corridor": ("Asset class", "Bound"),
    "sector_weights": ("Year", "Sector"),
    "bond_purchases": ("No.", "Setting"),
    "overrides": ("Parameter",),
    "disability_rates": ("Age",),
}
_CHOICES = {"M": "Men", "F": "Women", "level": "Level capital", "general": "General fund"}
_UNITS = {"money": "€", "years": "years", "multiple": "×"}


@cache
def _root() -> Shape:
    return shape_of(Assumptions)


@cache
def _shape(topic: Topic, setting: Setting) -> Shape:
    def under(shape: Shape, path: tuple[str, ...]) -> Shape:
        for name in path:
            shape = next(part for part in shape.parts if part.name == name)
        return shape

    if topic.table:
        return under(under(_root(), topic.table).parts[-1], setting.path)
    return under(_root(), (*(topic.fixed or ()), *setting.path))


def shape_at(topic: Topic, setting: Setting, index: Index = ()) -> Shape:
    """That of one cell."""
    if setting.switch:
        return Shape("choice", choices=(True, False))
    shape = _shape(topic, setting)
    while shape.parts:
        named = (part for part in shape.parts if part.name and (part.name,) == index[-1:])
        shape = next(named, shape.parts[-1])
    return shape


@cache
def wording(code: Code) -> "Wording":
    return Wording(spoken(code))


@dataclass(frozen=True)
class Wording:
    language: Language

    def say(self, english: str) -> str:
        return self.language.words(english)

    def title(self, topic: Topic) -> str:
        return self.say(TITLES[topic.name])

    def owner(self, topic: Topic, name: str | None) -> str:
        if name is None:
            return self.say(_FIXED.get(topic.name, "Value"))
        return self.say("No. {number}").format(number=name) if topic.numbered else name

    def heading(self, heading: str) -> str:
        return self.say(label(heading) if heading.islower() else heading)

    def label(self, topic: Topic, setting: Setting) -> str:
        owner = (*topic.table, "*") if topic.fixed is None else topic.fixed
        return self.say(_LABELS.get(setting.key) or setting_label(".".join(owner + setting.path)))

    def full_label(self, topic: Topic, setting: Setting) -> str:
        """With its group, for a list in which no heading gives it."""
        groups = [name for name in setting.path[:-1] if name != topic.name]
        return " · ".join([*map(self.heading, groups), self.label(topic, setting)])

    def help(self, topic: Topic, setting: Setting) -> str:
        return self.sentence(_HELP.get(setting.path[-1]) or _shape(topic, setting).help)

    def sentence(self, english: str) -> str:
        return in_words(english, self.language, self._names) if english else ""

    def axes(self, setting: Setting) -> list[str]:
        return [self.say(name) for name in _AXES.get(setting.path[-1], ("No.",))]

    def steps(self, setting: Setting, index: Index) -> list[str]:
        pairs = zip(setting.axes, index, strict=False)
        return [self.choice(step) if axis.choices else step for axis, step in pairs]

    def choice(self, value: Any) -> str:
        if isinstance(value, bool):
            return self.say("Yes" if value else "No")
        if not isinstance(value, str):
            return str(value)
        return self.say(_CHOICES.get(value) or label(value))

    def name(self, name: str) -> str:
        """A user's, or one of the few that are ours."""
        return self.choice(name) if name in (GENERAL, SHAREHOLDERS, PROTECTION) else name

    def unit(self, shape: Shape) -> str:
        return self.say(_UNITS.get(shape.unit or "", ""))

    def number(self, shape: Shape, number: float, digits: int = 17) -> str:
        """A rate is in per cent. With all its `digits`, it reads back as the very same number."""
        rate = shape.unit == "decimal"
        exact = Decimal(repr(number) if digits == 17 else f"{number:.{digits}g}")
        exact = exact.scaleb(2 * rate).normalize()
        text = f"{exact:,f}" if shape.unit == "money" else f"{exact:f}"
        marks = {ord(","): self.language.thousands_mark, ord("."): self.language.decimal_mark}
        return self.say("{}%").format(text.translate(marks)) if rate else text.translate(marks)

    def shown(self, shape: Shape, value: Any, digits: int = 17) -> str:
        """One cell, to be read."""
        if value is None:
            return MISSING
        if shape.kind == "choice":
            return self.choice(value)
        if shape.kind == "date":
            return datetime.date.fromisoformat(value).strftime(self.language.date_format)
        return self.name(value) if shape.kind == "text" else self.number(shape, value, digits)

    def default(self, topic: Topic, setting: Setting) -> str:
        """Blank where it is no single value: the help then says what it is."""
        if setting.required:
            return self.say("Required")
        values = setting.default if setting.axes else [setting.default]
        shape = shape_at(topic, setting)
        return "; ".join(self.shown(shape, v, 6) for v in values or () if v is not None)

    def cells(self, topic: Topic, setting: Setting, cells: Cells) -> str:
        """A value or a whole law, on one line."""
        texts = []
        for index, value in cells.items():
            shape = shape_at(topic, setting, index)
            text = f"{self.shown(shape, value)} {self.unit(shape)}".strip()
            listed = [axis.kind for axis in setting.axes] in ([], ["position"])
            texts.append(text if listed else f"{' '.join(self.steps(setting, index))} = {text}")
        return (" ; " if self.language.code == "fr" else "; ").join(texts)

    @cached_property
    def _names(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for topic in reversed(TOPICS.values()):
            for setting in topic.settings.values():
                choices = shape_at(topic, setting).choices
                found |= {each: self.choice(each) for each in choices if isinstance(each, str)}
                found |= {} if setting.switch else {setting.path[-1]: self.label(topic, setting)}
        return found | {name: self.title(topic) for name, topic in TOPICS.items() if "_" in name}
