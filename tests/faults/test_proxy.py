"""The shipped nginx configuration, run by a real nginx on loopback, with TLS."""

import re
import ssl
import subprocess
from pathlib import Path

import httpx
import pytest

from perenne_api.http import runs as routes
from perenne_db import schema
from perenne_db.accounts import users
from tests.api.processes import PATIENCE, answer
from tests.api.toy_sites import STUDY, toy_site
from tests.db.stores import ADMIN, AMOUNTS, know_toy, new_store
from tests.faults.services import free_port, listening, program

SHIPPED = (Path(__file__).parents[2] / "deploy" / "nginx.conf").read_text("utf-8")
PASSWORD = "a fictional password"
AROUND = """daemon off; master_process off; pid {0}/pid; events {{}}
http {{
client_body_temp_path {0}; proxy_temp_path {0}; fastcgi_temp_path {0};
uwsgi_temp_path {0}; scgi_temp_path {0};
{1}
}}"""


def configured(folder, upstream, plain, secure):
    """Only what an admin would change: ports, the server's name and paths."""
    text = SHIPPED
    for shipped, ours in {
        "127.0.0.1:8000": upstream,
        "listen 80": f"listen 127.0.0.1:{plain}",
        "listen 443": f"listen 127.0.0.1:{secure}",
        "perenne.example.org": "127.0.0.1",
        "/etc/ssl/perenne": str(folder),
        "/var/log/nginx": str(folder),
    }.items():
        assert shipped in text
        text = text.replace(shipped, ours)
    (folder / "nginx.conf").write_text(AROUND.format(folder, text))
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    certificate += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out fullchain.pem"
    subprocess.run([program("openssl"), *certificate.split()], cwd=folder, check=True)
    return [program("nginx"), "-e", str(folder / "start.log"), "-c", str(folder / "nginx.conf")]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, plain, secure = tmp_path_factory.mktemp("proxy"), free_port(), free_port()
    with pytest.MonkeyPatch.context() as patch:
        know_toy(patch)
        with toy_site(new_store("sqlite", folder / "home", upload_mb=5)) as site:
            users.add_user(site.store, ADMIN, "actuary", "analyst", ["life"], PASSWORD)
            command = configured(folder, site.serve().url.removeprefix("http://"), plain, secure)
            site.folder, site.plain, site.url = folder, plain, f"https://127.0.0.1:{secure}"
            site.bearer = {"Authorization": f"Bearer {site.token('analyst', 'analyst')}"}
            with listening(command, secure, folder / "output.log"):
                yield site


def visitor(site, address="127.0.0.1", **options):
    """A client that checks the certificate, from one of this machine's loopback addresses."""
    trust = ssl.create_default_context(cafile=site.folder / "fullchain.pem")
    transport = httpx.HTTPTransport(verify=trust, local_address=address)
    client = httpx.Client(base_url=site.url, transport=transport, timeout=PATIENCE, **options)
    return site.stack.enter_context(client)


def test_one_clients_failures_close_sign_in_to_that_client_alone(site):
    def sign_in(client, name, password, **headers):
        body = {"name": name, "password": password}
        return client.post("/api/v1/tokens", json=body, headers=headers).status_code

    careless, colleague = visitor(site, "127.0.0.2"), visitor(site, "127.0.0.3")
    earlier = {"address": "127.0.0.2", "at": schema.now()}
    with site.store.writing() as connection:  # Each real one takes a password's hashing.
        rows = [earlier | {"user_name": f"name{n}"} for n in range(users.FAILURES_BY_ADDRESS - 2)]
        connection.execute(schema.sign_in_attempts.insert(), rows)
    assert [sign_in(careless, f"other{n}", "wrong") for n in range(3)] == [401, 401, 429]
    assert sign_in(careless, "actuary", PASSWORD, **{"X-Forwarded-For": "127.0.0.3"}) == 429
    assert sign_in(colleague, "actuary", PASSWORD) == 201


def test_a_large_upload_its_run_and_a_large_answer_pass_through(site):
    client = visitor(site, headers=site.bearer)
    content = b"toy_id,amount\n" + b"".join(b"P%d,8\n" % n for n in range(200_000))
    answer(client.post("/api/v1/datasets?name=large", content=iter([content])), 201)
    excess = {"url": "/api/v1/datasets?name=x", "content": bytes(20_000_000)}
    assert "limit of 5 MB" in answer(client.post(**excess), 413)["detail"]
    answer(visitor(site).post(**excess), 401)
    body = {"study": STUDY, "changes": {"inputs.amounts": "large@1"}}
    run = answer(client.post("/api/v1/runs", json=body), 202)["run"]
    assert answer(client.get(f"/api/v1/runs/{run}?wait=60"))["metrics"]["scr"] == 200_000
    rows = client.post("/api/v1/sql?format=csv", json={"query": "FROM policy_values"})
    assert rows.text.count("\n") == 200_001


def test_the_workspace_has_secure_cookies_long_addresses_and_a_discreet_log(site):
    client = visitor(site, "127.0.0.4")

    def post(path, files=None, **fields):
        proof = re.search(r'name="proof" value="(\w+)"', client.get(path).text)[1]
        return client.post(path, data=fields | {"proof": proof}, files=files)

    signed = post("/sign-in", name="actuary", password=PASSWORD)
    assert "secure" in signed.headers["Set-Cookie"].lower()
    assert "max-age" in signed.headers["Strict-Transport-Security"]
    sent = post("/sql", query=f"SELECT length('{'P1234' * 1100}') + 2 AS size")
    assert "5502" in client.get(sent.headers["Location"]).text
    large = {"query": "SELECT n, n / 2 AS half FROM range(200000) t(n)", "language": "fr"}
    assert "199999" in client.get("/sql", params=large | {"sort": "-n"}).text
    file = client.get("/sql", params=large | {"format": "csv"}).content
    assert (file[:14], file[-15:]) == ('\ufeff"n";"half"\n'.encode(), b"199999;99999,5\n")
    sent = post("/data/upload", {"file": ("book.csv", AMOUNTS)})
    assert "book.csv" in client.get(sent.headers["Location"]).text
    logged = "".join(log.read_text() for log in site.folder.glob("*.log"))
    assert ("GET /sql" in logged, "P1234" in logged) == (True, False)
    plain = httpx.get(f"http://127.0.0.1:{site.plain}/runs", trust_env=False)
    assert (plain.status_code, plain.headers["Location"]) == (301, "https://127.0.0.1/runs")


def test_a_wait_ends_before_any_usual_proxy_gives_up():
    assert routes.LONGEST_WAIT_SECONDS < 60 < int(re.search(r"read_timeout (\d+)s", SHIPPED)[1])
