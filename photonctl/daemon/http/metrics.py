"""The daemon's state in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from photonctl.daemon.service import Service
from photonctl.protocol.responses import DaemonState, HoldState


class PrometheusMetrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        service = self._service
        status = service.status()
        hold = status.hold
        for name, text, value in (
            ("error", "Latest error of the matrix on the chip.", status.error),
            ("heater_power_milliwatts", "Of all heaters together.", status.bench.power_mw),
            ("temperature_celsius", "Of the chip.", status.bench.temperature_c),
            ("jobs_queued", "Jobs that wait.", status.queued),
            ("bench_up", "1 if every instrument answers.", status.bench.state == "ok"),
            ("dac_upset", "1 if it was reset or set by hand.", status.bench.upset is not None),
            ("model_in_doubt", "1 while it is.", bool(status.model.doubt) if status.model else None),
            ("hold_tolerance", "The error that hold allows.", hold.tolerance),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"photonctl_{name}", text, float(value))
        for name, states, present in (
            ("state", get_args(DaemonState), status.state),
            ("hold_state", get_args(HoldState), hold.state),
        ):
            yield _flags(name, "1 for the present state.", "state", {one: one == present for one in states})
        answering = {instrument.name: instrument.ok for instrument in status.bench.instruments}
        yield _flags("instrument_up", "1 if it answers.", "instrument", answering)
        yield CounterMetricFamily("photonctl_hold_probes", "Probes since the start.", hold.probes)
        yield CounterMetricFamily(
            "photonctl_hold_corrections", "Corrections since the start.", hold.corrections
        )
        ended = CounterMetricFamily("photonctl_jobs", "Jobs ended since the start.", labels=["kind", "state"])
        for labels, count in sorted(dict(service.queue.ended).items()):
            ended.add_metric(labels, count)
        yield ended


def _flags(name: str, text: str, label: str, flags: Mapping[str, bool]) -> Metric:
    family = GaugeMetricFamily(f"photonctl_{name}", text, labels=[label])
    for value, flag in flags.items():
        family.add_metric([value], float(flag))
    return family
