"""Prometheus metrics. They name no user, entity, host or run, and hold no figure of a result."""

import hmac
import os
from collections import Counter as Tally
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from litestar import Response, get
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from perenne.engine_version import source_hash
from perenne.messages import Message
from perenne_api.http.common import AnyRequest
from perenne_db.errors import Unauthenticated
from perenne_db.operations import totals, workers
from perenne_db.store import Store

_SECONDS = (0.01, 0.05, 0.25, 1, 5, 30, 120)


class Metrics(Collector):
    """One server's requests, and the state of the store that all servers share."""

    def __init__(self, store: Store) -> None:
        self.store, self.registry = store, CollectorRegistry()
        self.token = os.getenv("PERENNE_METRICS_TOKEN", "")
        self.requests = Counter(
            "perenne_http_requests",
            "Requests answered",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self.seconds = Histogram(
            "perenne_http_request_duration_seconds",
            "Time to answer a request",
            ["route"],
            buckets=_SECONDS,
            registry=self.registry,
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def count(self, method: str, route: str, status: int, seconds: float) -> None:
        self.requests.labels(method, route, status).inc()
        self.seconds.labels(route).observe(seconds)

    def collect(self) -> Iterator[Metric]:
        own = {(version("perenne"), source_hash()[:12]): 1}
        yield _gauges("build_info", "This server's version", ["version", "source"], own)
        try:
            found = list(self._of_store())
        except SQLAlchemyError:
            found = []
        yield _gauge("database_up", "Whether the database answers", bool(found))
        yield from found

    def _of_store(self) -> Iterator[Metric]:
        held, heard = totals.totals(self.store), workers.heard(self.store)
        alive = [worker for worker in heard if worker.alive]
        by_status = {(status,): count for status, count in held.runs.items()}
        by_version = Tally((worker.version, worker.source_hash[:12]) for worker in alive)
        yield _gauges("runs", "Stored runs", ["status"], by_status)
        yield _gauge("queue_wait_seconds", "Age of the oldest queued run", held.longest_wait)
        yield _gauge("workers_alive", "Workers heard within a lease", len(alive))
        yield _gauge("workers_busy", "Those with a run", sum(bool(w.run) for w in alive))
        yield _gauge("workers_silent", "Workers lost in the last day", len(heard) - len(alive))
        others = sum(not worker.same_engine for worker in alive)
        yield _gauge("workers_of_another_engine", "Those whose engine is not the server's", others)
        yield _gauges("worker_versions", "Workers alive", ["version", "source"], by_version)
        yield _gauge("stored_bytes", "Size of the stored tables", held.stored_bytes)
        yield _gauge("failed_sign_ins", "In the last 15 minutes", held.failed_sign_ins)
        yield _gauge("erasures_requested", "Erasures that await approval", held.erasures_requested)
        yield CounterMetricFamily("perenne_audit_events", "Length of the trail", held.events)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"perenne_{name}", meaning, float(value))


def _gauges(name: str, meaning: str, labels: list[str], values: Mapping[Any, int]) -> Metric:
    family = GaugeMetricFamily(f"perenne_{name}", meaning, labels=labels)
    for labelled, value in values.items():
        family.add_metric(labelled, value)
    return family


@get("/metrics", sync_to_thread=True, include_in_schema=False)
def scrape(request: AnyRequest) -> Response[bytes]:
    metrics: Metrics = request.app.state.metrics
    given = request.headers.get("Authorization", "").encode(errors="replace")
    if metrics.token and not hmac.compare_digest(given, f"Bearer {metrics.token}".encode()):
        raise Unauthenticated(
            Message("send PERENNE_METRICS_TOKEN in the header Authorization: Bearer")
        )
    content = generate_latest(metrics.registry)
    return Response(content, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})
