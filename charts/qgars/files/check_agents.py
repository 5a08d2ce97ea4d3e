"""`helm test`: every agent is ready and serves its metrics. Arguments: NAMESPACE SELECTOR."""

import sys
from urllib.request import urlopen

from kubernetes import client, config


def problem(pod: client.V1Pod) -> str | None:
    address = pod.status.pod_ip
    if not address:
        return f"the pod is {pod.status.phase}"
    host = f"[{address}]" if ":" in address else address
    for path in ("readyz", "metrics"):
        try:
            urlopen(f"http://{host}:9477/{path}", timeout=20).close()
        except OSError as error:
            return f"/{path}: {error}"
    waiting = [status.name for status in pod.status.container_statuses if not status.ready]
    return f"not ready: {', '.join(waiting)}" if waiting else None


config.load_incluster_config()
pods = client.CoreV1Api().list_namespaced_pod(sys.argv[1], label_selector=sys.argv[2]).items
failures = [f"{pod.spec.node_name}: {why}" for pod in pods if (why := problem(pod))]
print(f"{len(pods) - len(failures)} of {len(pods)} agents are healthy", *failures, sep="\n")
sys.exit(1 if failures or not pods else 0)
