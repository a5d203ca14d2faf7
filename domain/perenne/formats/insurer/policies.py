"""The policies table: one row for each contract, or for each pocket of a contract."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.findings import Finding
from perenne.formats.caveats import with_caveats
from perenne.formats.insurer.codes import OTHER_CURRENCY
from perenne.formats.insurer.totals import with_totals
from perenne.formats.reading.columns import SEXES, Column, Foreign, amount
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import (
    Rule,
    checked,
    examine_table,
    repeat_faults,
    resembles,
    rule_faults,
)
from perenne.formats.reading.values import BLANK
from perenne.messages import Message

_SPOUSE = "(conjoint|reversataire|spouse|partner)"
_IN_EUROS, _IN_UNITS = r"^(?!.*\b(uc|ul|units?)\b)", r"^(?=.*\b(uc|ul|units?)\b)"
_FEE = r".*((frais|chargements?|chgt|fees?).*(gestion|encours)|management fee|\btfgse\b)"
_COMMISSION = r"(?=.*(taux|tx|rate|encours)).*commission"
_OWN = f"^(?!.*{_SPOUSE}).*"

# fmt: off
COLUMNS = (
    Column("policy_id", "text", "The contract's identifier", required=True,
           aliases=("numero de contrat", "n° de contrat", "n° contrat", "contrat", "police",
                    "numero de police", "n° de police", "num contrat", "num police",
                    "id contrat"),
           fallbacks=("id", "identifiant", "model point", "mp", "policy number", "contract id")),
    Column("pocket", "text", "Tells apart the rows of a contract with several guarantees or funds",
           default="", aliases=("poche", "compartiment")),
    Column("product", "text", "A product of the assumptions", required=True,
           aliases=("produit", "code produit")),
    Column("sex", "text", "M or F",
           required=True, choices=("M", "F"), aliases=("sexe", "sexe de l'assure", "sexe assure"),
           synonyms=SEXES, fallbacks=("genre", "gender"),
           hint=_OWN + r"\b(sexe?|genre|gender|civilite)\b"),
    Column("age", "integer", "Age at the nearest birthday; or give birth_date or birth_year",
           minimum=0, maximum=130, in_years=True, rounded=True,
           fallbacks=("age moyen", "age de l'assure", "age assure", "age atteint", "mean age",
                      "average age")),
    Column("birth_date", "date", "Gives the generation, and the age where it is blank",
           aliases=("date de naissance",), fallbacks=("date of birth", "naissance", "dob"),
           stands_for="age", undated="birth_year", hint=_OWN + "(naiss|birth)"),
    Column("birth_year", "integer", "Likewise, where birth_date is blank", minimum=1850,
           maximum=2200, stands_for="age", aliases=("annee de naissance", "year of birth")),
    Column("seniority", "integer", "Whole years since issue; or give issue_date or issue_year",
           minimum=0, maximum=130, aliases=("anciennete",), in_years=True, rounded=True,
           fallbacks=("anciennete moyenne", "anciennete du contrat"),
           hint=r"anciennete|seniority|^anc\b"),
    Column("issue_date", "date", "Used where seniority is blank",
           aliases=("date d'effet", "date de souscription", "date d'adhesion"),
           fallbacks=("date d'effet du contrat", "date d'ouverture", "inception date"),
           stands_for="seniority", undated="issue_year",
           hint=r"^(?=.*\b(date|dt)\b).*(effet|souscri|adhesion|issue|inception|effective|entry)"),
    Column("issue_year", "integer", "Used where both are blank", minimum=1850, maximum=2200,
           stands_for="seniority", spare=True,
           aliases=("annee de souscription", "annee d'effet", "annee d'adhesion")),
    Column("policy_count", "number", "The number of contracts that the row stands for",
           default=1.0, minimum=0, maximum=1e9, aliases=("nombre de contrats", "nb contrats"),
           fallbacks=("nombre de polices", "nb polices", "effectif", "number of policies"),
           hint=r"^(nb|nbre?|nombre|count)$|\b(nb|nbre?|nombre|number of|count)\b.*"
                r"\b(cnt|ctr|contra|pol|assure|tete|adherent|lives)"),
    amount("euro_reserve", "Mathematical reserve in the general fund; blank beside units is 0",
           "pm", "pm euro", "pm euros", "pm eur", "provision mathematique", "encours euro",
           "encours euros", required=True, may_be_blank=True,
           fallbacks=("pm fonds euro", "pm fonds euros", "provision mathematique euro")),
    amount("unit_linked_reserve", "Value of the units held",
           "pm uc", "provision mathematique uc", "encours uc", default=0.0,
           fallbacks=("pm unites de compte", "encours unites de compte", "epargne uc"),
           hint=r"^(?=.*\b(pm|encours|provisions?|reserves?|epargne|valeur|value|montant|mt)\b)"
                r".*\b(uc|ul|units?|unites?)\b|^(uc|ul|unit linked|unites de compte)$"),
    Column("unit_linked_fund", "text", "A fund of the assumptions; by default the product's",
           aliases=("support uc",)),
    Column("guaranteed_rate", "rate",
           "Guaranteed rate, or an annuity's technical rate; by default the product's",
           minimum=0, maximum=0.1,
           aliases=("tmg", "taux minimum garanti", "taux garanti", "taux technique"),
           hint=r"\b(tmga?|tmag|mgr)\b|^(taux|tx|rate)$|"
                r"^(?=.*\b(taux|tx|rate)\b).*(gu?ar|tech|\bmini?(mum)?\b)"),
    Column("term", "integer", "Years to maturity of a savings contract; blank for whole life",
           minimum=1, maximum=130, aliases=("duree restante",), in_years=True, rounded=True,
           fallbacks=("duree residuelle", "maturite residuelle", "remaining term"),
           hint=r"(duree|terme?|maturit|annees|years).*(restant|resid|to maturity)|remaining"),
    Column("maturity_date", "date", "Gives the term, to the nearest year, where it is blank",
           stands_for="term", spare=True, undated="term",
           aliases=("date d'echeance", "echeance", "date de terme", "date de maturite",
                    "date de fin", "date de fin de contrat", "end date", "expiry date"),
           hint=r"^(?!.*(garanti|tmg|prochain|next|prime|mois|month|period))"
                r".*\b(terme|echeance|ech|maturit[ye]|expir\w+|fin|end)\b"),
    amount("premium", "Scheduled gross premiums a year", "prime", "prime annuelle", default=0.0,
           fallbacks=("primes annuelles", "cotisation annuelle", "annual premium"),
           hint=r"^(?!.*(initial|total|unique|single|paid|verse(e?s)?\b|libre|nb|nombre))"
                r".*\b(primes?|cotisations?|versements?|premiums?)\b"),
    amount("additional_premium",
           "Yearly premiums that buy deferred annuity at the technical rate of the day",
           "versement libre", default=0.0),
    amount("annuity", "Yearly annuity acquired; by default what the reserve buys",
           "rente", "rente annuelle", fallbacks=("arrerage annuel", "rente acquise"),
           hint=r"^(?!.*\b(taux|tx|age|type|option)\b).*\b(rentes?|arrerages?|annuity|pension)\b"),
    Column("retirement_age", "integer", "Age at which the annuity starts; by default the product's",
           minimum=0, maximum=100, aliases=("age de depart",), in_years=True, rounded=True,
           fallbacks=("age de liquidation", "age de la retraite", "age de depart a la retraite"),
           hint=r"^(?=.*\bage\b).*(depart|retraite|liquidation|retire)"),
    Column("reversion", "rate", "Share of the annuity that passes to the spouse", default=0.0,
           minimum=0, maximum=1, aliases=("taux de reversion",), hint="reversion|reversib"),
    Column("spouse_age", "integer", "Required with a reversion", minimum=0, maximum=130,
           aliases=("age du conjoint",), in_years=True, rounded=True),
    Column("spouse_sex", "text", "By default the other sex", choices=("M", "F"),
           aliases=("sexe du conjoint",), synonyms=SEXES, hint=f"^(?=.*sex).*{_SPOUSE}"),
    Column("fee", "rate", "On the euro reserve; by default the product's, as are the next four",
           minimum=0, maximum=0.2, aliases=("frais de gestion", "chargement sur encours"),
           hint=_IN_EUROS + _FEE),
    Column("unit_linked_fee", "rate", "On the units", minimum=0, maximum=0.2,
           aliases=("frais de gestion uc",), hint=_IN_UNITS + _FEE),
    Column("reserve_commission", "rate", "Paid on the euro reserve", minimum=0, maximum=0.2,
           aliases=("commission sur encours",), hint=_IN_EUROS + _COMMISSION),
    Column("unit_linked_commission", "rate", "Paid on the units", minimum=0, maximum=0.2,
           aliases=("commission sur encours uc",), hint=_IN_UNITS + _COMMISSION),
    Column("profit_share", "rate", "Contractual share of the fund's yield", minimum=0, maximum=1,
           aliases=("clause de pb", "taux de pb contractuel"),
           hint=r"^taf$|^(taux|tx|clause)( de)? (pb|participation)( contr\w+)?$|profit sharing"),
    Column("guarantee_end_date", "date", "From the nearest year-end, the guaranteed rate is zero",
           aliases=("date de fin de garantie", "fin du tmg"),
           hint=r"\bfin\b.*(garanti|tmg)|guarantee.*\b(end|expiry)"),
    amount("death_floor", "The least that the row's units pay on death",
           "garantie plancher", "capital plancher",
           hint=r"^(?!.*(terme|taux|tx)).*plancher|gmdb"),
    amount("maturity_floor", "The least that they pay at the term", "plancher au terme",
           hint="gmab"),
    amount("withdrawal", "Withdrawn each year until the reserves are spent",
           "rachat programme", "rachats programmes", hint="rachat.*programm"),
    Column("certain_years", "integer", "Years of payment still to come that a death does not stop",
           minimum=0, maximum=60, aliases=("annuites garanties",), in_years=True,
           hint="annuites? (garanti|certain)"),
    Column("annuity_years", "integer", "Years of payment still to come; blank for life",
           minimum=1, maximum=130, aliases=("duree de la rente",), in_years=True),
    Column("annuity_growth", "rate", "Contractual rise after each year of payment",
           minimum=-0.2, maximum=0.2, aliases=("taux de progression",)),
    Column("annuity_step", "rate", "Relative change in the annuity, once, after step_years",
           minimum=-0.99, maximum=3, aliases=("palier",)),
    Column("step_years", "integer", "Years of payment still to come before that step",
           minimum=1, maximum=60, aliases=("duree du palier",), in_years=True),
    Column("euro_fund", "text", "One of the assumptions' euro_funds; blank for the general fund",
           aliases=("canton",)),
)
_NOT_YEARLY = r"^(?=.*(mensu|trimestr|semestr|monthly|quarterly|\bmois\b)).*"
FOREIGN = (
    Foreign(_NOT_YEARLY + "(prime|versement|cotisation|premium)",
            Message("give the amount for a year, in a column {column}", column="premium"),
            unless="premium"),
    Foreign(_NOT_YEARLY + "(rente|arrerage|annuity)",
            Message("give the amount for a year, in a column {column}", column="annuity"),
            unless="annuity"),
    Foreign(r"^(?!.*(restant|resid|remaining|to maturity|ecoul|prochain|next|prime|garanti))"
            r".*\b(duree|terme?|echeance|ech|maturit[ye]|expiry|expiration)\b",
            Message("the years left go in the column term, and their end in maturity_date"),
            unless="term"),
    Foreign(r"^(?=.*\b(date|dt)\b).*(liquidation|retraite|retirement)",
            Message("give the age at that date, in a column retirement_age"),
            unless="retirement_age"),
    Foreign(r"^(?=.*\b(taux|tx|rate)\b)(?!.*(gestion|encours|management))"
            r".*\b(frais|chargements?|chgt|loadings?|penalites?|penalty|rachats?|lapse)\b",
            Message("loadings, penalties and lapses are terms of a product, in the assumptions")),
    Foreign(r"capital (deces|garanti|assure)|sum (assured|insured)|\bavances?\b|policy loan",
            Message("the model has no such guarantee or loan")),
    Foreign(r"^(statut|status|etat|situation)\b",
            Message("keep only the contracts in force, with the reading's rows"),
            harmful=r"\b(clos|clotur|rachet|dece[ds]|resili|annul|sans effet|echu|termin|lapsed|"
                    r"surrendered|dead|closed|matured|cancel|inacti)"),
    Foreign(r"^(type (de )?)?(support|fonds|fund)( type)?$",
            Message("a reserve in units goes in the column unit_linked_reserve"),
            harmful=r"\b(uc|ul|unites? de compte|unit linked)\b", unless="unit_linked_reserve"),
    Foreign(r"\b(part|poids|share|taux|pct)( d| de| of| en)? (uc|ul|units|unit linked)$",
            Message("a reserve in units goes in the column unit_linked_reserve"),
            unless="unit_linked_reserve"),
    OTHER_CURRENCY,
)
# fmt: on
_TOTALS = ("policy_count", "euro_reserve", "unit_linked_reserve", "premium", "annuity")


def read_policies(source: Source) -> Dataset:
    """What depends on the product or on the valuation date is checked by the study."""
    header = find_header(source, COLUMNS)
    numbered = header.has("policy_count") and not (header.has("policy_id") or header.has("pocket"))
    changes: dict[str, dict[str, Any]] = {
        "policy_id": {"required": not numbered or "policy_id" in source.reading.columns},
        "policy_count": {"default": None},
        "unit_linked_reserve": {"default": None},
        "sex": {"required": header.has("sex")},
    }
    columns = [replace(column, **changes.get(column.name, {})) for column in COLUMNS]
    table = examine_table(source, columns, partial(_faults, source.name), foreign=FOREIGN)
    frame = table.frame.with_columns(pl.col("euro_reserve", "unit_linked_reserve").fill_null(0.0))
    if numbered:
        frame = frame.with_columns(policy_id=pl.col(ROW).cast(pl.String))
    caveats, notes = _counted_twice(frame)
    table = replace(table, frame=_counted(frame), notes=(*table.notes, *notes))
    dataset = checked("policies", source.name, table, vital=("issue_date", "retirement_age"))
    return with_totals(with_caveats(dataset, caveats), source, pl.col("product"), _TOTALS)


def _counted(policies: pl.DataFrame) -> pl.DataFrame:
    """A contract bears its expenses once: pockets with no count share what is left of one."""
    count = pl.col("policy_count")
    if (policies["pocket"] == "").all():
        return policies.with_columns(count.fill_null(1.0))
    blank = count.is_null()
    reserve = pl.sum_horizontal("euro_reserve", "unit_linked_reserve") * blank
    weight = pl.when(reserve.sum().over("policy_id") > 0).then(reserve).otherwise(1.0 * blank)
    policies = policies.with_columns(weight=weight)
    share = pl.col("weight") / pl.col("weight").sum().over("policy_id")
    left = (1 - count.sum().over("policy_id")).clip(0)
    return policies.with_columns(count.fill_null(left * share)).drop("weight")


def _counted_twice(policies: pl.DataFrame) -> tuple[list[str], list[str]]:
    """A caveat and a note. Both are sealed and can never be erased, so neither names a contract."""
    if (policies["pocket"] == "").all():
        return [], []
    twice = policies.filter(policy_count=1).filter(pl.col("policy_id").is_duplicated())
    if twice.is_empty():
        return [], []
    caveat = Finding(
        "pockets_counted_twice",
        "serious",
        "{count:,} contracts have a policy_count of 1 on several pockets, and bear their expenses "
        "on each; leave it blank to count each contract once.",
        count=twice["policy_id"].n_unique(),
    )
    note = Message("The first contract that is counted twice is at row {row}", row=twice[ROW][0])
    return [caveat], [note]


def _faults(name: str, policies: pl.DataFrame) -> Iterator[Fault]:
    col = pl.col
    named = policies.drop_nulls("policy_id") if policies["policy_id"].has_nulls() else policies
    yield from repeat_faults(named, name, ["policy_id", "pocket"], part="pocket")
    rules = [
        Rule(
            col("euro_reserve").is_null() & col("unit_linked_reserve").is_null(),
            "euro_reserve",
            BLANK,
        ),
        Rule(
            col("age").is_null() & col("birth_date").is_null() & col("birth_year").is_null(),
            "age",
            Message("is blank, and so is birth_date; give one of them"),
        ),
        Rule(col("issue_date") < col("birth_date"), "issue_date", Message("is before birth_date")),
        Rule(
            (col("reversion") > 0) & col("spouse_age").is_null(),
            "spouse_age",
            Message("is required with a reversion"),
        ),
    ]
    yield from rule_faults(policies, name, rules)


KIND = DatasetKind(
    "policies",
    "Contracts, one row for each contract or pocket",
    read_policies,
    partial(resembles, columns=COLUMNS),
)
