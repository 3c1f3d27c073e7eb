"""The edge's Prometheus metrics."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from roomtrack.v1 import ingest_pb2

PREFIX = "roomtrack_edge_"
_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)


class Metrics(Collector):
    def __init__(
        self, registry: CollectorRegistry, report: Callable[[], ingest_pb2.Report]
    ) -> None:
        self._report = report
        self.connected = Gauge(PREFIX + "connected", "1 while fusion listens", registry=registry)
        self.buffered = Gauge(PREFIX + "buffered_seconds", "Audio waiting", registry=registry)
        self.retries = Counter(PREFIX + "retries", "Lost or failed connections", registry=registry)
        self.observations = Counter(PREFIX + "observations", "Steps sent", registry=registry)
        self.sent_bytes = Counter(PREFIX + "sent_bytes", "Size of those steps", registry=registry)
        self.latency = Histogram(
            PREFIX + "latency_seconds",
            "From capture to sending",
            buckets=_BUCKETS,
            registry=registry,
        )
        registry.register(self)

    def collect(self) -> Iterator[Metric]:
        report = self._report()
        dropped = "Audio that could not be sent in time, or that its source lost"
        yield CounterMetricFamily(PREFIX + "dropped_audio_seconds", dropped, report.dropped_audio)
        yield GaugeMetricFamily(PREFIX + "warnings", "Faults in the audio", len(report.warnings))
        levels = GaugeMetricFamily(PREFIX + "level_db", "RMS below full scale", labels=["mic"])
        for mic, level in enumerate(report.levels_db, 1):
            levels.add_metric([str(mic)], level)
        yield levels
