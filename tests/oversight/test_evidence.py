"""Signed packs, encrypted backups and withdrawn approvals."""

import io
import json
import random
import re
import shlex
import shutil
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from perenne.errors import InputError
from perenne_db.closings.reading import list_closings
from perenne_db.contents import results, runs
from perenne_db.errors import Conflict, Forbidden
from perenne_db.evidence import audit, packs, verification
from perenne_db.operations import encryption, keys
from tests.api.processes import answer
from tests.db.stores import ADMIN, ANALYST, REVIEWER, execute, outcome, request
from tests.oversight.holdings import api, pack_of, valued
from tests.support import unavailable
from tests.web.sites import landed, text

PASSPHRASE = "six words of a fictional passphrase"


def rewritten(content, changes):
    """An archive with some members replaced, or left out where the change is None."""
    target = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            if (change := changes.get(name, bytes)) is not None:
                new.writestr(name, change(old.read(name)))
    return target.getvalue()


def test_a_signed_pack_is_verified_with_the_public_key_alone(embedded, perenne):
    run = valued(embedded)
    assert "key new signing" in perenne("key", "public", code=2)
    Path("unsigned.zip").write_bytes(pack_of(embedded, run))
    fingerprint = perenne("key", "new", "signing", "--json")["fingerprint"]
    assert "retire it first" in perenne("key", "new", "signing", code=2)
    Path("perenne.pem").write_text(perenne("key", "public"))
    Path("windows.pem").write_text(perenne("key", "public"), "utf-16", newline="\r\n")
    perenne("export", run, "-o", "closing.zip")
    for key in ("perenne.pem", "windows.pem"):
        found = perenne("verify", "closing.zip", "--key", key, "--json", home="elsewhere")
        assert (found["signer"], found["signer_trusted"]) == (fingerprint, True)
    assert "has not confirmed" in perenne("verify", "closing.zip")
    assert "not signed" in perenne("verify", "unsigned.zip", "--key", "perenne.pem", code=1)
    assert "not a public key" in perenne("verify", "closing.zip", "--key", "closing.zip", code=2)
    perenne("key", "retire", "signing")
    perenne("key", "new", "signing")
    perenne("export", run, "-o", "later.zip")
    assert "another key" in perenne("verify", "later.zip", "--key", "perenne.pem", code=1)
    assert len(perenne("key", "list", "--json")) == 2
    assert verification.verify(embedded, ADMIN).verified
    shutil.rmtree("home/keys")
    assert "missing or damaged" in perenne("export", run, code=1)
    execute(embedded, "UPDATE keys SET retired_at = created_at")
    assert verification.verify(embedded, ADMIN).problems == ["store: its keys has been altered"]


def test_openssl_checks_the_signature_as_the_manual_says(embedded, tmp_path):
    if not shutil.which("openssl"):
        unavailable("OpenSSL is not installed")
    (tmp_path / "perenne.pem").write_text(keys.create(embedded, ADMIN, "signing").public_key)
    zipfile.ZipFile(io.BytesIO(pack_of(embedded, valued(embedded)))).extractall(tmp_path)
    manual = (Path(__file__).parents[2] / "docs" / "governance.md").read_text("utf-8")
    command = shlex.split(re.search("`(openssl .*)`", manual)[1])
    assert subprocess.run(command, cwd=tmp_path).returncode == 0


def test_a_pack_that_is_whole_but_rewritten_fails_its_signature(site):
    signer = answer(api(site, "admin", "POST", "/keys", json={"purpose": "signing"}), 201)[
        "fingerprint"
    ]
    content = pack_of(site.store, valued(site.store))

    def longer_trail(evidence):
        values = json.loads(evidence)
        more = {"trail": [*values["trail"], "0" * 64], "head": audit.link(values["head"], "0" * 64)}
        return json.dumps(values | more).encode()

    def verdict(changes, query=""):
        sent = rewritten(content, changes)
        found = answer(api(site, "viewer", "POST", f"/packs/verification{query}", content=sent))
        return found["problems"], found["signer_trusted"]

    stripped = dict.fromkeys([packs.SIGNATURE, packs.SIGNER])
    forged, wrong = (
        {packs.EVIDENCE: longer_trail},
        (["the signature does not match evidence.json"], False),
    )
    assert verdict({}) == ([], True)
    assert (
        verdict(forged)
        == verdict({packs.SIGNER: None})
        == verdict({packs.SIGNATURE: None})
        == wrong
    )
    assert verdict(forged | stripped) == ([], False)
    assert verdict(forged | stripped, f"?signer={signer}") == (["the pack is not signed"], False)
    page = site.post(
        "viewer", "/audit/verification", {"pack": "yes"}, files={"file": ("p.zip", content)}
    )
    assert "signed by a trusted key" in text(page)


def test_an_encrypted_backup_shows_nothing_and_restores_with_its_keys(embedded, perenne):
    run, key = valued(embedded), keys.create(embedded, ADMIN, "signing")
    assert "PERENNE_BACKUP_PASSPHRASE" in perenne("backup", "--encrypt", code=2)
    assert "16 characters" in perenne("backup", "short", code=2, backup_passphrase="short")
    perenne("backup", "plain.zip")
    assert not [name for name in zipfile.ZipFile("plain.zip").namelist() if name.endswith(".key")]
    written = perenne("backup", "--json", backup_passphrase=PASSPHRASE)
    file = Path(written["file"])
    assert sorted(path.name for path in Path().iterdir()) == ["home", file.name, "plain.zip"]
    assert not re.search(rb"PAR1|tables/|backup\.json", file.read_bytes())
    assert "is encrypted" in perenne("restore", file, code=2, home="new")
    wrong = {"home": "new", "backup_passphrase": PASSPHRASE.upper()}
    assert "passphrase is wrong" in perenne("restore", file, code=2, **wrong)
    assert perenne("restore", file, "--json", home="new", backup_passphrase=PASSPHRASE)["verified"]
    perenne("export", run, "-o", "again.zip", home="new")
    assert packs.verify(packs.read(Path("again.zip")), signer=key.fingerprint).signer_trusted


def test_no_change_to_an_encrypted_file_goes_unnoticed(tmp_path, monkeypatch):
    monkeypatch.setattr(encryption, "_key", lambda _, salt: salt * 2)  # Argon2 is slow on purpose.
    draw, path, sealed = random.Random(22), tmp_path / "file", io.BytesIO()
    plain = draw.randbytes(70_000)
    with encryption.encrypting(sealed, PASSPHRASE) as stream:
        stream.write(plain[:5])
        stream.write(plain[5:])
    whole = sealed.getvalue()

    def opened(content):
        path.write_bytes(content)
        with encryption.decrypted(path, PASSPHRASE, tmp_path) as file:
            return file.read()

    assert opened(whole) == plain
    start = len(encryption.MAGIC)
    for at in [
        *range(start, start + 100),
        *draw.sample(range(start, len(whole)), 50),
        len(whole) - 1,
    ]:
        flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        for damaged in (flipped, whole[:at], whole + whole[at:]):
            with pytest.raises(InputError, match="damaged"):
                opened(damaged)


def approved(store):
    asked = request()
    run = results.save_run(
        store, ANALYST, replace(asked, study=asked.study | {"kind": "valuation"}), outcome()
    )
    runs.review_run(store, ANALYST, run, "submit")
    runs.review_run(store, REVIEWER, run, "approve")
    return run


def test_a_withdrawn_approval_keeps_its_history_and_can_be_given_again(store):
    earlier, run = approved(store), approved(store)
    with pytest.raises(InputError, match="say why"):
        runs.review_run(store, REVIEWER, run, "withdraw", " ")
    with pytest.raises(Forbidden):
        runs.review_run(store, ANALYST, run, "withdraw", "Wrong curve")
    runs.review_run(store, REVIEWER, run, "withdraw", "Wrong curve")
    assert [each.valuation for each in list_closings(store, ADMIN).items] == [earlier]
    assert [r.run for r in runs.list_runs(store, ADMIN, review="approved").items] == [earlier]
    for decision in ("withdraw", "approve"):
        with pytest.raises(Conflict):
            runs.review_run(store, REVIEWER, run, decision, "Again")
    pack = packs.read(io.BytesIO(pack_of(store, run)))
    assert pack.evidence.reviews[f"run:{run}"][-1]["comment"] == "Wrong curve"
    assert packs.verify(pack).verified
    runs.review_run(store, ANALYST, run, "submit")
    runs.review_run(store, REVIEWER, run, "approve")
    assert runs.list_runs(store, ADMIN, review="approved").total == 2
    execute(store, "DELETE FROM reviews WHERE state = 'withdrawn'")
    assert not verification.verify(store, ADMIN).verified


def test_an_approval_is_withdrawn_in_the_workspace_by_the_api_or_by_command(site, perenne):
    first, second, third = (approved(site.store) for _ in range(3))
    step = {"decision": "withdraw", "comment": "Wrong curve"}
    assert "Withdraw the approval" in text(site.get("reviewer", f"/runs/{first}/review"))
    landed(site.post("reviewer", f"/runs/{first}/review", step))
    assert "Withdrawn" in text(site.get("viewer", f"/runs/{first}/review"))
    answer(api(site, "reviewer", "POST", f"/runs/{second}/reviews", json=step), 201)
    perenne("review", third, "withdraw", "--comment", "Wrong curve")
    assert len(perenne("runs", "--review", "withdrawn", "--json")) == 3
