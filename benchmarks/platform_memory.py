"""The server's memory with twenty uploads and eight large queries at once. The aim is under 500 MB.

    python benchmarks/platform_memory.py [POLICIES]

Four analysts each send five files of fictional policies, and four viewers each ask two queries of a
million rows, as JSON and as CSV. Sign-ins are timed meanwhile.
"""

import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from platform_api import serving

import perenne
from perenne_db.access import Role, operator
from perenne_db.accounts import tokens, users
from perenne_db.configuration import MEGABYTE, Configuration
from perenne_db.store import Store

UPLOADS, QUERIES, USERS = 20, 8, 4
QUERY = "SELECT n, n / 7 AS share, repeat(md5(n::TEXT), 6) AS text FROM range(1000000) t(n)"
PASSWORD = "a fictional password"


def client_of(store: Store, address: str, name: str, role: Role) -> httpx.Client:
    users.add_user(store, operator(), name, role, password=PASSWORD)
    headers = {"Authorization": f"Bearer {tokens.issue(store, operator(), name, 1).token}"}
    return httpx.Client(
        base_url=f"{address}/api/v1", headers=headers, timeout=1800, trust_env=False
    )


def upload(client: httpx.Client, name: str, path: Path) -> int:
    with path.open("rb") as file:
        client.post("/datasets", params={"name": name}, content=file).raise_for_status()
    return path.stat().st_size


def download(client: httpx.Client, form: str) -> int:
    with client.stream("POST", "/sql", params={"format": form}, json={"query": QUERY}) as response:
        return sum(map(len, response.raise_for_status().iter_bytes()))


def sign_in(client: httpx.Client) -> float:
    start = time.perf_counter()
    client.post("/tokens", json={"name": "viewer0", "password": PASSWORD}).raise_for_status()
    return time.perf_counter() - start


def held_mb(processes: list[psutil.Process]) -> float:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / MEGABYTE


def main(folder: Path, policies: int) -> None:
    perenne.example(folder / "insurer", policies=policies, bonds=10)
    os.environ.setdefault("PERENNE_SQL_SECONDS", "600")  # Memory is measured here, not time.
    with Store.open(Configuration(folder / "home")) as store, serving(folder, None) as address:
        (server,) = psutil.Process().children()
        analysts = [client_of(store, address, f"analyst{n}", "analyst") for n in range(USERS)]
        viewers = [client_of(store, address, f"viewer{n}", "viewer") for n in range(USERS)]
        idle, own, children = held_mb([server]), 0.0, 0.0
        start, file = time.perf_counter(), folder / "insurer" / "policies.csv"
        with ThreadPoolExecutor(UPLOADS + QUERIES + 1) as pool:
            sent = [pool.submit(upload, analysts[n % USERS], f"p{n}", file) for n in range(UPLOADS)]
            forms = ["json" if n < USERS else "csv" for n in range(QUERIES)]
            asked = [pool.submit(download, viewers[n % USERS], f) for n, f in enumerate(forms)]

            def signing_in() -> list[float]:
                times = [sign_in(viewers[0])]
                while wait([*sent, *asked], 2).not_done:
                    times.append(sign_in(viewers[0]))
                return times

            signing = pool.submit(signing_in)
            while wait([signing], 0.02).not_done:
                own = max(own, held_mb([server]))
                children = max(children, held_mb(server.children()))
        up, down = (sum(each.result() for each in part) / MEGABYTE for part in (sent, asked))
    print(
        f"{up:,.0f} MB uploaded and {down:,.0f} MB answered in {time.perf_counter() - start:.0f} s"
    )
    print(f"The server: {idle:,.0f} MB when idle, {own:,.0f} MB at most")
    print(f"Its child processes together: {children:,.0f} MB at most")
    times = signing.result()
    print(f"Sign-in meanwhile: median {statistics.median(times):.2f} s, at most {max(times):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 500_000)
