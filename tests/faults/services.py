"""Other people's servers, started on loopback for one test and stopped after it."""

import shutil
import socket
import subprocess
from contextlib import contextmanager

from tests.api.processes import until
from tests.support import unavailable


def program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or unavailable(f"no {name}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def listening(command, port, log, **options):
    def answers():
        assert process.poll() is None, log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with (
        log.open("wb") as file,
        subprocess.Popen(command, stdout=file, stderr=file, **options) as process,
    ):
        try:
            until(answers)
            yield process
        finally:
            process.terminate()
