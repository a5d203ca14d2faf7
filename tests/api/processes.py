"""Real `perenne` processes, on loopback, for the tests that need more than a function call."""

import dataclasses
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import httpx

from perenne_db.accounts import tokens, users
from tests.db.stores import ADMIN

PERENNE = [sys.executable, "-m", "perenne_api.cli"]
PATIENCE = 120


def environment(configuration):
    own = {name: value for name, value in os.environ.items() if not name.startswith("PERENNE_")}
    limits = dataclasses.asdict(configuration.limits)
    return (
        own
        | {f"PERENNE_{name.upper()}": str(value) for name, value in limits.items()}
        | {"PERENNE_HOME": str(configuration.home)}
        | {"PERENNE_DATABASE_URL": configuration.database_url or ""}
        | {"PERENNE_FILES_URL": configuration.files_url or ""}
    )


def until(condition):
    """The first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


class Installation:
    """A store and the processes started on it."""

    def __init__(self, store, stack):
        self.store, self.stack, self.started = store, stack, 0

    def start(self, *arguments, **variables):
        self.started += 1
        log = self.store.configuration.home / f"process-{self.started}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [*PERENNE, *arguments],
                env=environment(self.store.configuration) | variables,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
            )
        self.stack.callback(lambda: (process.kill(), process.wait()))
        process.log = log
        return process

    def command(self, *arguments, given=b"", **variables):
        """One that ends by itself."""
        return subprocess.run(
            [*PERENNE, *arguments],
            env=environment(self.store.configuration) | variables,
            input=given,
            capture_output=True,
            timeout=PATIENCE,
        )

    def serve(self, *options, **variables):
        process = self.start("serve", "--port", "0", *options, **variables)

        def address():
            assert process.poll() is None, process.log.read_text()
            text = process.log.read_text()
            return "startup complete" in text and re.search(r"http://127.0.0.1:\d+", text)

        process.url = until(address)[0]
        return process

    def token(self, name, role, entity="life"):
        users.add_user(self.store, ADMIN, name, role, [entity])
        return tokens.issue(self.store, ADMIN, name, 1).token

    def client(self, server, token=None):
        client = httpx.Client(
            base_url=f"{server.url}/api/v1",
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=PATIENCE,
            trust_env=False,
            verify=False,  # Plain HTTP: loading certificates for each client would only be slow.
        )
        return self.stack.enter_context(client)


@contextmanager
def installation(store):
    with ExitStack() as stack:
        yield Installation(store, stack)


def answer(response, status=200):
    assert response.status_code == status, response.text
    return response.json()
