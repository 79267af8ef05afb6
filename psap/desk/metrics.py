"""/metrics, in Prometheus's text format. Its labels come from fixed lists, so they hold no personal data."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from psap.counters import MSD_LIMITS_S
from psap.service import PsapService

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(eq=False)
class _Moment(Collector):
    service: PsapService
    problems: int
    waiting: int | None
    """None if the store cannot be read."""

    def collect(self) -> Iterator[Metric]:
        service = self.service
        bridges = [line.bridge for line in service.lines]
        unheard = sum(bridge.unheard_since is not None for bridge in bridges if bridge)
        yield GaugeMetricFamily("ecall_healthy", "1 if /api/health is ok", not self.problems)
        yield GaugeMetricFamily("ecall_alarms", "Reasons why it is not", self.problems)
        yield GaugeMetricFamily("ecall_draining", "1 once it takes no new SIP calls", service.is_draining)
        yield GaugeMetricFamily("ecall_calls_live", "Calls that are up", sum(map(bool, bridges)))
        yield GaugeMetricFamily("ecall_calls_unheard", "Calls whose modems are done, and that nobody hears", unheard)
        if self.waiting is not None:
            yield GaugeMetricFamily("ecall_calls_waiting", "Calls that are on alert", self.waiting)
        yield from self._counted()

    def _counted(self) -> Iterator[Metric]:
        counters = self.service.context.counters
        calls = CounterMetricFamily("ecall_calls", "Calls", labels=["source"])
        for source, count in dict(counters.calls).items():
            calls.add_metric([source], count)
        msds = CounterMetricFamily("ecall_msds", "MSDs", labels=["mode", "kind"])
        for labels, count in dict(counters.msds).items():
            msds.add_metric(labels, count)
        passed_on = CounterMetricFamily(
            "ecall_passed_on", "Calls to a PBX or another telephone", labels=["purpose", "result"]
        )
        for labels, count in dict(counters.passed_on).items():
            passed_on.add_metric(labels, count)
        yield from (calls, msds, passed_on)
        yield CounterMetricFamily("ecall_unattended", "Times that a call went back on alert", counters.unattended)
        yield CounterMetricFamily("ecall_cleared", "Calls cleared without an operator", counters.cleared_automatically)
        limits = [*map(str, MSD_LIMITS_S), "+Inf"]
        buckets = list(zip(limits, itertools.accumulate(list(counters.first_msds)), strict=True))
        text = "From the start of a call to its first MSD, if it had one"
        yield HistogramMetricFamily("ecall_first_msd_seconds", text, buckets, counters.first_msds_s)


def metrics_text(service: PsapService, problems: int, waiting: int | None) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Moment(service, problems, waiting))
    return generate_latest(registry)
