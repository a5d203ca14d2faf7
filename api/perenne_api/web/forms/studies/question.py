"""The form of a what-if: the market, the allocation and the assumptions."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, get_args

import polars as pl

from perenne.errors import Fault, Faults, InputError
from perenne.fund.membership import FUND_OF_ROW
from perenne.portfolio.assets.pots import AssetClass, class_names
from perenne.studies.valuing.switches import Switch
from perenne.studies.valuing.what_if import Question
from perenne_api.reports.words.labels import STRESS_WORDS
from perenne_api.services import what_if
from perenne_api.web.forms import numbers
from perenne_api.web.forms.studies import levers
from perenne_api.web.forms.studies.changes import Changes, Line, lines_of, together
from perenne_api.web.tables import words
from perenne_api.web.visit import Visit
from perenne_db.contents import datasets, runs, versions

_CLASSES = get_args(AssetClass)


class QuestionForm:
    """It starts as the `earlier` question, so that one thing can be changed again."""

    def __init__(self, visit: Visit, base: runs.RunDetail, earlier: Question) -> None:
        self.visit, store, actor = visit, visit.store, visit.actor
        assumed = versions.get_version(
            store, actor, base.inputs["assumptions"].reference, base.entity
        )
        offered = [
            *levers.moves(visit, levers.BEHAVIOUR, visit.say("Behaviour and expenses")),
            *levers.of_assumptions(visit, assumed.document),
            *levers.of_the_study(visit, what_if.settings_of(base), "scenarios" not in base.inputs),
            *levers.moves(visit, levers.OTHER_MARKETS, visit.say("Other markets")),
        ]
        sizes = {
            name: levers.MOVES[name].typed(visit, size) for name, size in earlier.moves.items()
        }
        lines = [line for keys in earlier.changes for line in lines_of(visit, offered, keys) or ()]
        lines += [Line(f"move.{n}", text) for n, text in sizes.items() if n not in levers.MARKET]
        self.changes = Changes(visit, "change", offered, lines)
        self.market, self.stresses = levers.MARKET, STRESS_WORDS
        self.typed = visit.form if visit.posted else self._entries(earlier, sizes)
        assets = datasets.scan(store, actor, base.inputs["assets"].reference, base.entity).collect()
        self.weights = _weights(assets)
        self.funds = {
            name: words.cell("", "euro_fund", name, visit.language) for name in self.weights
        }

    def _entries(self, earlier: Question, sizes: Mapping[str, str]) -> dict[str, str]:
        typed = {f"move.{name}": text for name, text in sizes.items()}
        typed |= {"stress": earlier.stress or "", "moving": "yes" * earlier.moving}
        switch = earlier.switch or Switch(euro_fund="", sold="bonds", bought="equity", share=0.0)
        share = numbers.written(float(Decimal(repr(switch.share)) * 100), self.visit.language)
        typed |= {"euro_fund": switch.euro_fund, "sold": switch.sold, "bought": switch.bought}
        return typed | {"share": share if earlier.switch else ""}

    @property
    def classes(self) -> list[str]:
        return [
            c for c in _CLASSES if c == "cash" or any(c in own for own in self.weights.values())
        ]

    def read(self) -> tuple[Question, str]:
        """With what it asks, in words."""
        visit, faults, said = self.visit, Faults(), list[str]()
        changes, switch, moves = list[dict[str, Any]](), None, dict[str, float]()
        with faults.gathering():
            chosen = self.changes.read()
            said += [together(visit, chosen).words] * bool(chosen)
            changes = [change.values for change in chosen if change.values]
            moves = {change.move: change.rows[0][3] for change in chosen if change.rows}
        if visit.typed("share").strip():
            with faults.gathering():
                switch = self._switch()
                sides = {"sold": visit.name(switch.sold), "bought": visit.name(switch.bought)}
                share = visit.show(switch.share, "ratio")
                said.append(visit.say("{share} from {sold} to {bought}", share=share, **sides))
        if (stress := visit.typed("stress")) in STRESS_WORDS:
            said.append(visit.say(STRESS_WORDS[stress]))
        elif stress:
            faults.add(Fault("", visit.say("is not one of the choices"), value=stress))
        for name, move in levers.MARKET.items():
            if text := visit.typed(f"move.{name}").strip():
                try:
                    moves[name] = move.size(visit, text)
                    said.append(f"{visit.say(move.words)} {move.shown(visit, moves[name])}")
                except ValueError as error:
                    faults.add(Fault("", str(error), None, visit.say(move.words), text))
        faults.raise_any()
        question = Question(
            changes=tuple(changes),
            switch=switch,
            stress=stress or None,
            moves=moves,
            moving=bool(visit.typed("moving")),
        )
        return question, " + ".join(said)

    def _switch(self) -> Switch:
        visit, text = self.visit, self.visit.typed("share").strip()
        share = numbers.parsed(text.removesuffix("%") + "%", visit.language)
        if share is None or not 0.0001 <= share <= 1:
            cause = visit.say("is not a share from 0.01% to 100%")
            raise InputError(Fault("", cause, None, visit.say("Share of the fund"), text))
        sold: AssetClass = visit.choice("sold", AssetClass) or "cash"
        bought: AssetClass = visit.choice("bought", AssetClass) or "cash"
        fund = visit.typed("euro_fund") or next(iter(self.weights))
        return Switch(euro_fund=fund, sold=sold, bought=bought, share=share)


def _weights(assets: pl.DataFrame) -> dict[str, dict[str, float]]:
    """By fund, the largest first: each class's share of the assets as they are listed."""
    classes = pl.Series(class_names(assets).tolist(), dtype=pl.String)
    value = pl.col("market_value")
    held = assets.group_by(fund=FUND_OF_ROW, asset_class=classes).agg(value.sum())
    held = held.with_columns(whole=value.sum().over("fund")).sort("whole", value, descending=True)
    return {
        str(fund): dict(rows.select("asset_class", value / pl.col("whole")).rows())
        for (fund,), rows in held.partition_by("fund", as_dict=True).items()
    }
