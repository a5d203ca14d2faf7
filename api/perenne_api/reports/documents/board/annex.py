"""The annex of the board paper: the SCR, checks, findings, rules and signatures."""

from perenne_api.reports.assembly import title_of
from perenne_api.reports.content import Listing, Table, Value, Words, verbatim
from perenne_api.reports.documents.board import doubts
from perenne_api.reports.documents.board.standing import Standing, said
from perenne_api.reports.documents.composing import Composer
from perenne_api.reports.parts.solvency import scr_waterfall
from perenne_api.reports.words.labels import label


def annex(standing: Standing, left_over: list[Table], composer: Composer) -> None:
    composer.heading("Annex", new_page=True)
    composer.blocks(*left_over)
    if standing.valuation and "scr_tree" in (tables := standing.valuation.result.tables):
        composer.heading("What makes up the capital required", 2)
        composer.blocks(scr_waterfall(tables["scr_tree"], "euro"))
    if standing.closing.runs:
        _checks(standing, composer)
        _findings(standing, composer)
    _rules(standing, composer)
    _signatures(standing, composer)


def _checks(standing: Standing, composer: Composer) -> None:
    composer.heading("Official calculations and their checks", 2)
    rows = [
        (
            title_of(kind),
            Value(run.author),
            Value(run.finished_at or run.created_at),
            Value(sum(check.passed for check in run.result.checks), "count"),
            Value(sum(not check.passed for check in run.result.checks), "count"),
        )
        for kind, run in standing.closing.runs.items()
    ]
    headings = ("Study", "Author", "Calculated", "Checks passed", "Checks failed")
    note = "Each calculation has a report of its own, with every check, input and note."
    composer.blocks(Listing("", headings, rows, note))


def _findings(standing: Standing, composer: Composer) -> None:
    composer.heading("Findings and their answers", 2)
    say, rows = composer.say, []
    for doubt in doubts.gathered(standing):
        studies = Value(", ".join(say(title_of(kind)) for kind in doubt.kinds))
        origin = said("({grade}: {studies})", grade=doubt.grade, studies=studies)
        sentences = dict.fromkeys(map(say, [*doubt.sentences, origin]))
        answers = [f"{answer.text}\n({answer.by})" for answer in doubt.answers]
        written = Value("\n".join(answers)) if answers else "✗ No answer yet"
        rows.append((Value("\n".join(sentences)), written))
    if rows:
        composer.blocks(Listing("", ("Finding", "Written answer"), rows))
    else:
        composer.paragraph("There is no serious finding.")


def _rules(standing: Standing, composer: Composer) -> None:
    if standing.valuation is None:
        return
    result = standing.valuation.result
    composer.heading("Rules applied", 2)
    sentences: list[Words] = []
    if (parameters := result.tables.get("regulatory_parameters")) is not None:
        rules = Value(", ".join(sorted(set(parameters["rules"]))))
        sentences.append(
            said("The standard formula of Solvency II, under the {rules} rules.", rules=rules)
        )
    if adjustment := result.metrics.get("volatility_adjustment"):
        size = Value(adjustment, "basis_points")
        sentences.append(said("Volatility adjustment: {size}.", size=size))
    elif adjustment is not None:
        sentences.append("No volatility adjustment.")
    if result.metrics.get("surplus_funds"):
        without = Value(result.metrics.get("solvency_ratio_without_surplus_funds"), "ratio")
        sentence = "Without the PPE that counts as surplus funds, the ratio would be {ratio}."
        sentences.append(said(sentence, ratio=without))
    composer.paragraph(*sentences, style="lead")
    if found := [(each,) for each in result.findings if each.severity == "rule"]:
        composer.blocks(Listing("", ("Standing of the regulatory parameters",), found))


def _signatures(standing: Standing, composer: Composer) -> None:
    composer.heading("Signatures", 2)
    rows = [
        (label(step.decision), verbatim(step.by), Value(step.at), verbatim(step.comment))
        for step in standing.closing.signatures
    ]
    if rows:
        composer.blocks(Listing("", ("Decision", "By", "When", "Comment"), rows))
    if not standing.signed:
        composer.paragraph("Draft: this paper is not signed, and its figures may change.")
