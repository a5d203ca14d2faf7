"""A signature before the closing's date, and the pack that an auditor takes away."""

import datetime
import io
import json
import zipfile
from pathlib import Path

import docx
import polars as pl
import pytest

from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings import official, preparation, signing
from perenne_db.contents import results
from perenne_db.errors import Conflict, Forbidden
from perenne_db.evidence import audit, packs
from perenne_db.operations import keys
from perenne_db.privacy import accesses, erasures
from tests.api.processes import answer
from tests.closings import made
from tests.closings.made import DECEMBER, read
from tests.db.stores import ADMIN, ANALYST, REVIEWER, VIEWER
from tests.oversight.holdings import api
from tests.oversight.test_evidence import rewritten
from tests.web.sites import add_users, landed, links, text

FUTURE = datetime.date(datetime.date.today().year + 2, 12, 31)
EARLY = "before its own date"


@pytest.mark.parametrize(
    ("now", "early"), [("2025-12-30T23:59Z", True), ("2025-12-31T00:00Z", False)]
)
def test_a_closing_is_signed_from_its_own_day_and_sooner_only_on_request(
    embedded, monkeypatch, now, early
):
    made.valued(embedded)
    monkeypatch.setattr(schema, "now", lambda: datetime.datetime.fromisoformat(now))
    signing.decide(embedded, ANALYST, DECEMBER, "submit")
    if early:
        with pytest.raises(Conflict, match="cannot be signed before that day"):
            signing.decide(embedded, REVIEWER, DECEMBER, "sign")
        assert read(embedded).state == "submitted"
    signing.decide(embedded, REVIEWER, DECEMBER, "sign", early=early)
    monkeypatch.undo()
    assert read(embedded).signed_early == (datetime.date(2025, 12, 30) if early else None)
    signing.decide(embedded, REVIEWER, DECEMBER, "reopen", "The real figures")
    signing.decide(embedded, ANALYST, DECEMBER, "submit")
    signing.decide(embedded, REVIEWER, DECEMBER, "sign", early=True)
    assert read(embedded).signed_early is None


def test_an_early_signature_shows_on_the_pages_the_paper_and_the_pack(site, perenne):
    made.valued(site.store, FUTURE)
    signing.decide(site.store, ANALYST, FUTURE, "submit")
    closing, life = f"/closings/life/{FUTURE}", (FUTURE, "--entity", "life")
    assert "too early to sign" in perenne("closing", "show", *life)
    assert "avant ce jour" in perenne("closing", "sign", *life, "--language", "fr", code=2)
    asked = {"json": {"decision": "sign"}, "params": {"entity": "life"}}
    answer(api(site, "reviewer", "POST", f"/closings/{FUTURE}/reviews", **asked), 409)
    assert 'name="early"' in site.get("reviewer", f"{closing}/review").text
    landed(site.post("reviewer", f"{closing}/review", {"decision": "sign", "early": "yes"}))
    for page in ("/", closing, f"{closing}/paper"):
        assert EARLY in text(site.get("viewer", page)), page
    assert EARLY in perenne("closing", "show", *life)
    for language, words in (("en", EARLY), ("fr", "avant la date d’arrêté")):
        paper = perenne("closing", "paper", *life, "--word", "--language", language, "--json")
        assert words in "".join(docx.Document(paper["file"]).element.itertext())
    assert f"{closing}/pack" in links(site.get("viewer", f"{closing}/review"))
    pack = site.get("viewer", f"{closing}/pack").content
    Path("pack.zip").write_bytes(pack)
    assert EARLY in perenne("verify", "pack.zip")
    sent = {"file": ("pack.zip", pack)}
    assert EARLY in text(site.post("viewer", "/audit/verification", {"pack": "yes"}, files=sent))


def complete(store):
    """Two official runs, a variant, an answer, a paper, and a pinned version that no run reads."""
    valuation = made.valued(store, findings=[made.doubt()])
    rows = [("base", "solvency_ratio", 1.8, 0.0), ("fall", "solvency_ratio", 1.5, -0.3)]
    table = pl.DataFrame(rows, ["sensitivity", "metric", "value", "effect"], orient="row")
    stresses = made.run(store, kind="sensitivities", tables={"sensitivities": table})
    official.use(store, ANALYST, DECEMBER, stresses)
    apart = made.request(more=["actuals"])
    variant = results.save_run(store, ANALYST, apart, made.outcome(2.5))
    preparation.plan(store, ANALYST, DECEMBER, pins={"actuals": "actuals@1"})
    preparation.answer(store, ANALYST, DECEMBER, {"leak": "Understood"})
    made.sign(store)
    signing.keep_paper(store, ANALYST, read(store), 1, "fr", "pdf", b"paper")
    return valuation, stresses, variant


def exported(store, actor=VIEWER):
    content = io.BytesIO()
    packs.export_closing(store, actor, DECEMBER, "life", content)
    return content.getvalue()


def verdict(content):
    return packs.verify(packs.read(io.BytesIO(content)))


def test_the_pack_holds_the_pins_the_official_runs_the_signature_and_the_paper(store):
    valuation, stresses, variant = complete(store)
    signer = keys.create(store, ADMIN, "signing").fingerprint
    content = exported(store)
    pack = packs.read(io.BytesIO(content))
    with store.reading() as connection:
        found = packs.verify(pack, audit.head(connection)[1], signer)
    assert (found.problems, found.runs, found.signer_trusted) == ([], 2, True)
    signed = found.closing
    assert (signed.entity, signed.date, signed.edition) == ("life", DECEMBER, 1)
    assert (signed.signed_by, signed.alone, signed.early) == ("reviewer", False, False)
    assert [run.request["id"] for run in pack.evidence.runs] == [valuation, stresses]
    for version in read(store).pinned.values():
        assert pack.dataset(f"dataset:life/{version.reference}").digest == version.digest
    assert "actuals" in read(store).pinned
    assert pack.files["papers/signed-1-fr.pdf"] == b"paper"
    assert variant.encode() not in zipfile.ZipFile(io.BytesIO(content)).read(packs.EVIDENCE)
    assert packs.verify(pack, signer="0" * 64).closing is None


def test_no_change_to_a_closings_pack_goes_unnoticed(embedded):
    _, stresses, _ = complete(embedded)
    content = exported(embedded)

    def edited(change):
        def edit(evidence):
            values = json.loads(evidence)
            change(values, values["closing"])
            return json.dumps(values).encode()

        return {packs.EVIDENCE: edit}

    def hide_the_stresses(values, closing):
        """With their events as digests, the chain and every seal that is left still hold."""
        closing["runs"].clear()
        del values["reviews"][f"run:{stresses}"]
        events = packs.read(io.BytesIO(content)).evidence.trail
        for at, event in enumerate(events):
            if not isinstance(event, str) and event.subject == f"run:{stresses}":
                values["trail"][at] = audit.content_digest(event)

    def swap_the_runs(values, closing):
        first = {part: values[part] for part in ("request", "outcome")}
        values |= closing["runs"][0]
        closing["runs"] = [first]

    paper, altered = (
        "papers/signed-1-fr.pdf",
        "closing:life/2025-12-31: its record has been altered",
    )
    (other,) = packs.read(io.BytesIO(content)).evidence.closing.runs
    their_table = f"files/{other.outcome['tables']['sensitivities']['file']}.parquet"
    assert verdict(rewritten(content, edited(lambda *_: None))).verified
    for changes, problem in (
        ({paper: lambda _: b"other"}, f"{paper} has been altered"),
        ({paper: None}, f"{paper} is missing"),
        (edited(lambda _, c: c["record"]["answers"][0].update(text="Other")), altered),
        (edited(lambda _, c: c["record"]["steps"][-1].update(author="other")), altered),
        (edited(lambda _, c: c["record"]["inputs"]["actuals"].update(version=2)), altered),
        (edited(lambda _, c: c["runs"][0]["outcome"]["metrics"].pop()), "outcome has been altered"),
        (edited(lambda v, _: v["datasets"].pop("dataset:life/actuals@1")), "content is missing"),
        (edited(lambda v, _: v.pop("closing")), "its record is missing"),
        (edited(lambda _, c: c["record"].clear()), "malformed"),
        (edited(hide_the_stresses) | {their_table: None}, "not those that were signed"),
        (edited(swap_the_runs), "not those that were signed"),
    ):
        found = verdict(rewritten(content, changes))
        assert problem in " ".join(found.problems)
        assert (found.verified, found.closing) == (False, None)


def test_only_a_signed_closing_has_a_pack_and_it_holds_each_editions_paper(embedded, perenne):
    complete(embedded)
    signing.decide(embedded, REVIEWER, DECEMBER, "reopen", "A word to add")
    command = ("closing", "export", DECEMBER, "--entity", "life")
    assert "is not signed" in perenne(*command, code=2)
    assert not list(Path().glob("*.zip"))
    made.sign(embedded)
    pack = perenne(*command, "--json")["file"]
    assert perenne("verify", pack, "--json", home="elsewhere")["closing"]["edition"] == 2
    with zipfile.ZipFile(pack) as archive:
        assert archive.read("papers/signed-1-fr.pdf") == b"paper"
        assert archive.read("papers/signed-2-en.pdf").startswith(b"%PDF")


def test_its_contracts_need_the_role_are_recorded_and_leave_with_an_erasure(embedded):
    add_users(embedded)
    valuation, stresses, _ = complete(embedded)
    with pytest.raises(Forbidden):
        exported(embedded, Actor("observer", "observer", ("life",)))
    before = verdict(exported(embedded))
    lines = accesses.list_accesses(embedded, ADMIN, action="contracts.exported").items
    subjects = {f"run:{valuation}", f"run:{stresses}", "closing:life/2025-12-31"}
    assert {line.subject for line in lines} == subjects
    asked = erasures.request(embedded, REVIEWER, "Old", datasets=["policies@1"])
    erasures.decide(embedded, Actor("admin", "admin", ("life",)), asked.id, "approve")
    after = verdict(exported(embedded))
    assert (after.problems, after.erasures, after.files) == ([], [1], before.files - 1)


def test_the_pack_of_a_run_has_no_key_that_the_first_version_would_refuse(embedded):
    valuation, *_ = complete(embedded)
    content = io.BytesIO()
    packs.export(embedded, VIEWER, valuation, content)
    keys_then = ["format", "request", "outcome", "datasets", "reviews", "trail", "head"]
    assert list(json.loads(zipfile.ZipFile(content).read(packs.EVIDENCE))) == keys_then
