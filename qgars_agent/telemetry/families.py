"""Short ways to build a family of gauges. Each name gets the prefix `qgars_`."""

from collections.abc import Iterable, Mapping, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

from qgars_agent.kube.pod import Pod

POD_LABELS = ("pod_namespace", "pod_name")


def family(
    name: str, text: str, labels: Sequence[str], samples: Iterable[tuple[Sequence[str], float]]
) -> Metric:
    family = GaugeMetricFamily(f"qgars_{name}", text, labels=labels)
    for values, sample in samples:
        family.add_metric([str(value) for value in values], sample)
    return family


def gauge(name: str, text: str, value: float) -> Metric:
    return family(name, text, (), [((), value)])


def by_label(name: str, text: str, label: str, samples: Mapping[str, float]) -> Metric:
    return family(name, text, (label,), (((key,), value) for key, value in samples.items()))


def one_hot(name: str, text: str, label: str, values: Iterable[str], current: str | None) -> Metric:
    return by_label(name, text, label, {value: value == current for value in values})


def per_pod(name: str, text: str, samples: Iterable[tuple[Pod, float]]) -> Metric:
    # A replaced pod can overlap with its namesake. The newer one keeps the series.
    by_name = {(pod.namespace, pod.name): value for pod, value in samples}
    return family(f"pod_{name}", text, POD_LABELS, by_name.items())
