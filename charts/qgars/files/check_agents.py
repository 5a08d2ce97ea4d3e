"""`helm test`: every agent is ready and serves its metrics. Arguments: NAMESPACE SELECTOR.

The kubernetes client is not used: importing its models costs 90 MiB, for one request.
"""

import json
import os
import ssl
import sys
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from urllib.request import Request, urlopen

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")


def authority(host: str, port: str) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def list_pods(namespace: str, selector: str) -> Any:
    api = authority(os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"])
    query = urlencode({"labelSelector": selector})
    request = Request(
        f"https://{api}/api/v1/namespaces/{namespace}/pods?{query}",
        headers={"Authorization": f"Bearer {(ACCOUNT / 'token').read_text().strip()}"},
    )
    context = ssl.create_default_context(cafile=ACCOUNT / "ca.crt")
    # Python 3.13's strict mode rejects some clusters' CAs.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    with urlopen(request, context=context, timeout=60) as reply:
        return json.load(reply)["items"]


def problem(status: dict[str, Any]) -> str | None:
    if "podIP" not in status:
        return f"the pod is {status['phase']}"
    for path in ("readyz", "metrics"):
        try:
            urlopen(f"http://{authority(status['podIP'], '9477')}/{path}", timeout=20).close()
        except OSError as error:
            return f"/{path}: {error}"
    waiting = [each["name"] for each in status["containerStatuses"] if not each["ready"]]
    return f"not ready: {', '.join(waiting)}" if waiting else None


pods = list_pods(*sys.argv[1:])
failures = [f"{p['spec'].get('nodeName')}: {why}" for p in pods if (why := problem(p["status"]))]
print(f"{len(pods) - len(failures)} of {len(pods)} agents are healthy", *failures, sep="\n")
sys.exit(1 if failures or not pods else 0)
