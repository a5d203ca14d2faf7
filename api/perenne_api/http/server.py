"""Serve the application, with its built-in workers."""

import contextlib
import logging
import signal
import socket
import threading

import uvicorn

from perenne_api.http.application import create_app
from perenne_api.operations import logs
from perenne_api.worker.supervisor import TERMINATIONS, work
from perenne_db.access import operator
from perenne_db.accounts import users
from perenne_db.errors import StoreError
from perenne_db.privacy import sweeping
from perenne_db.storage import scratch
from perenne_db.store import Store

logger = logging.getLogger("perenne.http")


def serve(store: Store, host: str, port: int, workers: int) -> None:
    """Until interrupted or terminated. Runs under way then go back to the queue."""
    logs.start()
    try:
        sweeping.sweep(store)
    except (OSError, StoreError):
        logger.exception("erased files could not be swept")
    scratch.clear_abandoned()
    config = uvicorn.Config(
        create_app(store), log_config=None, server_header=False, timeout_graceful_shutdown=5
    )
    listener = _listen(host, port)
    shown = f"[{host}]" if ":" in host else host
    address = f"http://{shown}:{listener.getsockname()[1]}"
    logger.info("Perenne is at %s and its API at %s/api/v1", address, address)
    if not users.list_users(store, operator()).total:
        logger.info("There is no user yet: perenne user add NAME --role admin")
    stop = threading.Event()
    threads = [threading.Thread(target=work, args=(store, stop)) for _ in range(workers)]
    # Uvicorn raises the signal again once it has shut down, and the workers have yet to.
    for number in TERMINATIONS:
        signal.signal(number, signal.default_int_handler)
    try:
        for thread in threads:
            thread.start()
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.create_server((host, port), family=family)
    # Connections inherit this; without it each small response waits for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
