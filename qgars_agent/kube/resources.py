"""A pod's requests, QoS class and resize state, worked out as the kubelet does.

`status.resources` is never a source of amounts: the kubelet fills it from the cgroup, so it
holds our own weight, read back.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from qgars_agent.kube.pod import Qos
from qgars_agent.kube.quantity import NANO, nanos

Json = dict[str, Any]

_RESOURCES = ("cpu", "memory")
_CLASSES = {"Guaranteed": Qos.GUARANTEED, "Burstable": Qos.BURSTABLE, "BestEffort": Qos.BEST_EFFORT}


class Requests(NamedTuple):
    cpu_millis: int
    memory_bytes: int


def asked_requests(spec: Json, status: Json) -> Requests:
    """What the spec asks for, which may be ahead of the kubelet."""
    return _pod_requests(spec, status, _requests, allocated={})


def admitted_requests(spec: Json, status: Json) -> Requests:
    """What the kubelet has admitted, and so what it derives the pod's weight from."""
    statuses = {
        entry["name"]: entry
        for key in ("containerStatuses", "initContainerStatuses")
        for entry in status.get(key) or ()
    }

    def admitted(container: Json) -> Json:
        entry = statuses.get(container.get("name"), {})
        if entry.get("allocatedResources"):
            return dict(entry["allocatedResources"])
        # The kubelet omits `allocatedResources` both when it is empty and before it has reported.
        # In the first case `resources` is there, with no requests.
        if "resources" in entry and not _requests(entry):
            return {}
        return _requests(container)

    return _pod_requests(spec, status, admitted, status.get("allocatedResources") or {})


def is_resizing(metadata: Json, status: Json, *, spec_is_ahead: bool) -> bool:
    conditions = true_conditions(status)
    # Before 1.33 the state is in `status.resize`.
    legacy = status.get("resize")
    if "PodResizeInProgress" in conditions or legacy in ("Proposed", "Deferred", "InProgress"):
        return True
    pending = conditions.get("PodResizePending")
    if pending is None:
        return spec_is_ahead and legacy != "Infeasible"
    if pending.get("reason") != "Infeasible":
        return True
    # "Infeasible" may be about an earlier spec, and then a newer resize is still to be judged.
    generation = metadata.get("generation", 0)
    return spec_is_ahead and bool(pending.get("observedGeneration", generation) < generation)


def true_conditions(status: Json) -> dict[str, Json]:
    return {c["type"]: c for c in status.get("conditions") or () if c.get("status") == "True"}


def qos_class(spec: Json, status: Json) -> Qos:
    if status.get("qosClass") in _CLASSES:
        return _CLASSES[status["qosClass"]]
    pod_level = any(name in _requests(spec) or name in _limits(spec) for name in _RESOURCES)
    holders = [spec] if pod_level else [*spec["containers"], *(spec.get("initContainers") or ())]
    pairs = [
        (_amount(_requests(holder), name), _amount(_limits(holder), name))
        for holder in holders
        for name in _RESOURCES
    ]
    if not any(request or limit for request, limit in pairs):
        return Qos.BEST_EFFORT
    if all(request == limit > 0 for request, limit in pairs):
        return Qos.GUARANTEED
    return Qos.BURSTABLE


def _pod_requests(
    spec: Json, status: Json, requests_of: Callable[[Json], Json], allocated: Json
) -> Requests:
    def total(name: str) -> int:
        if name not in _requests(spec):
            own = _containers_total(spec, lambda container: _amount(requests_of(container), name))
            own += _claimed(status, name)
        elif name in allocated:
            return nanos(allocated[name])  # Overhead is already counted in it.
        else:
            own = _amount(_requests(spec), name)
        return own + _amount(spec.get("overhead") or {}, name)

    return Requests(-(-total("cpu") * 1000 // NANO), -(-total("memory") // NANO))


def _containers_total(spec: Json, amount_of: Callable[[Json], int]) -> int:
    """The larger of the running phase and the init phase's peak."""
    sidecars = init_peak = 0
    for container in spec.get("initContainers") or ():
        if container.get("restartPolicy") == "Always":
            sidecars += amount_of(container)
        else:
            init_peak = max(init_peak, sidecars + amount_of(container))
    return max(init_peak, sidecars + sum(map(amount_of, spec["containers"])))


def _claimed(status: Json, name: str) -> int:
    """What the pod holds through DRA claims, which the scheduler records in its status.

    Kubernetes 1.36 lists the amounts under `resources`, but its kubelet does not count them.
    """
    total = 0
    for claim in status.get("nodeAllocatableResourceClaimStatuses") or ():
        containers = len(claim.get("containers") or ())
        for entry in (*(claim.get("mapping") or ()), *(claim.get("overhead") or ())):
            if entry.get("name") == name:
                total += _amount(entry, "quantity") + _amount(entry, "perPod")
                total += containers * _amount(entry, "perContainer")
    return total


def _requests(holder: Json) -> Json:
    return dict((holder.get("resources") or {}).get("requests") or {})


def _limits(holder: Json) -> Json:
    return dict((holder.get("resources") or {}).get("limits") or {})


def _amount(amounts: Json, name: str) -> int:
    return nanos(amounts.get(name, 0))
