import hmac
import stat
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne import examples
from perenne.datasets import Source
from perenne.errors import InputError
from perenne_api.services import studies, uploads
from perenne_db.contents import datasets, versions
from perenne_db.errors import StoreError
from perenne_db.operations import keys
from perenne_db.privacy import erasures, pseudonyms
from tests.api.processes import answer
from tests.db.stores import ADMIN, ANALYST, REVIEWER
from tests.oversight.holdings import NUMBERS, api, everything_in, portfolio, recorded, valued
from tests.web.sites import SMALL, insurer_files, landed, text


def expected(key, secret, identifier):
    digest = hmac.digest(bytes.fromhex(secret), identifier.encode(), "sha256").hex()
    return f"ps_{key.fingerprint[:4]}_{digest[:24]}"


@given(st.binary(min_size=32, max_size=32).map(bytes.hex), st.lists(st.text()))
def test_a_pseudonym_is_the_standard_librarys_hmac(secret, identifiers):
    key = keys.Key("0123abcd", "pseudonyms", None, None, None)
    made = pseudonyms._pseudonyms(key, secret.encode(), identifiers)
    assert made == [expected(key, secret, identifier) for identifier in identifiers]


def test_a_study_cannot_mix_numbers_and_pseudonyms_or_two_keys(embedded):
    def orsa(*references):
        inputs = dict(zip(("policies", "new_business"), references, strict=True))
        studies.from_file(
            embedded, ANALYST, folder / "orsa.toml", {f"inputs.{r}": v for r, v in inputs.items()}
        )

    def upload():
        file = Source.from_path(folder / "policies.csv")
        return uploads.upload(embedded, ANALYST, file).reference

    folder = embedded.configuration.home / "insurer"
    examples.write(
        examples.example_files(
            examples.ExampleOptions(policies=30, bonds=5), ["valuation", "orsa"]
        ),
        folder,
    )
    numbers = upload()
    orsa(numbers, "new_business.csv")
    for _ in range(2):
        keys.create(embedded, ADMIN, "pseudonyms")
        with pytest.raises(InputError, match="do not all name contracts"):
            orsa(numbers, "new_business.csv")
        numbers = upload()
        orsa(numbers, "new_business.csv")
        keys.retire(embedded, ADMIN, "pseudonyms")


def test_an_upload_is_stored_under_pseudonyms_that_can_be_looked_up(site, monkeypatch):
    monkeypatch.setattr(pseudonyms, "_ROWS_AT_ONCE", 2)
    landed(site.post("admin", "/installation", {"make": "pseudonyms"}))
    key = keys.in_use(site.store, "pseudonyms")
    path = keys.path_of(site.store, key)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    lines = [f"{number},savings,F,50,100" for number in NUMBERS]
    file = "\n".join(["policy_id,product,sex,age,euro_reserve", *lines])
    answer(api(site, "analyst", "POST", "/datasets?name=policies", content=file), 201)
    names = [expected(key, path.read_text(), number) for number in NUMBERS]
    rows = answer(api(site, "viewer", "GET", "/datasets/policies@1/table"))["items"]
    assert [row["policy_id"] for row in rows] == names
    downloaded = api(site, "analyst", "GET", "/datasets/policies@1/table?format=csv").content
    for content in (file, downloaded):
        again = answer(
            api(site, "analyst", "POST", "/datasets?name=policies", content=content), 201
        )
        assert again["version"] == 1
    found = answer(api(site, "viewer", "POST", "/pseudonyms", json={"contracts": NUMBERS[:1]}))
    assert found == {NUMBERS[0]: names[0]}
    assert names[1] in text(site.post("viewer", "/pseudonyms", {"names": f" {NUMBERS[1]}\n"}))
    assert ("viewer", "contracts.read", "pseudonyms", "look-up of 1") in recorded(site.store)
    held = everything_in(site.store)
    assert "ZK-" not in held
    assert path.read_text() not in held


def test_a_study_and_a_pack_give_the_same_figures_and_store_no_number(embedded, perenne):
    for name, content in insurer_files().items():
        Path(name).write_bytes(content)
    header, *rows = Path("policies.csv").read_text().splitlines()
    Path("policies.csv").write_text("\n".join([header, *(f"ZK-{row}" for row in rows)]))
    small = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    plain = perenne("run", "valuation.toml", *small, "--json", home="plain")
    perenne("export", "latest", "-o", "pack.zip", home="plain")
    perenne("key", "new", "pseudonyms")
    assert perenne("run", "valuation.toml", *small, "--json")["metrics"] == plain["metrics"]
    assert perenne("rerun", "pack.zip", "--json")["identical"]
    assert "ZK-" not in everything_in(embedded)
    (name,) = perenne("pseudonym", "ZK-" + rows[0].split(",")[0], "--json").values()
    assert len(perenne("sql", f"FROM policy_values WHERE policy_id = '{name}'", "--json")) == 2


@pytest.mark.parametrize("content", [None, "00" * 32])
def test_a_machine_without_the_key_stores_no_contract(embedded, content):
    path = keys.path_of(embedded, keys.create(embedded, ADMIN, "pseudonyms"))
    path.write_text(content) if content else path.unlink()
    with pytest.raises(StoreError, match="missing or damaged"):
        datasets.save(embedded, ANALYST, "policies", portfolio())
    assert versions.list_versions(embedded, ADMIN).total == 0


def test_a_contract_is_erased_under_its_number_and_each_of_its_pseudonyms(embedded):
    valued(embedded)
    for _ in range(2):
        keys.create(embedded, ADMIN, "pseudonyms")
        datasets.save(embedded, ANALYST, "policies", portfolio())
        keys.retire(embedded, ADMIN, "pseudonyms")
    asked = erasures.request(embedded, REVIEWER, "Asked", identifiers=NUMBERS[:1])
    assert erasures.decide(embedded, ADMIN, asked.id, "approve").datasets == [
        f"policies@{version}" for version in (1, 2, 3)
    ]
    left = datasets.scan(embedded, ANALYST, "policies@2").collect()
    assert left["euro_reserve"].to_list() == [200, 300]
