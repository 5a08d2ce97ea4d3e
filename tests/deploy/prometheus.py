"""A real Prometheus that scrapes agents on loopback."""

import json
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

from tests.support.processes import free_address


@contextmanager
def running_prometheus(folder, targets):
    # The labels that the PodMonitor gives a target.
    scraped = [
        {"targets": [target], "labels": {"node": node, "app_kubernetes_io_name": "qgars"}}
        for node, target in targets.items()
    ]
    job = {"job_name": "qgars", "scrape_interval": "1s", "static_configs": scraped}
    config = {"global": {"evaluation_interval": "1s"}, "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(json.dumps(config))
    address = free_address()
    command = [
        *("prometheus", f"--config.file={folder}/prometheus.yml", "--log.level=warn"),
        *(f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"),
    ]

    def query(expression):
        with closing(HTTPConnection(address, timeout=60)) as connection:
            try:
                connection.request("GET", f"/api/v1/query?{urlencode({'query': expression})}")
            except ConnectionError:
                return []
            response = connection.getresponse()
            body = response.read()
        if response.status == 503:  # Still starting.
            return []
        assert response.status == 200, body
        return [row for row in json.loads(body)["data"]["result"] if row["value"][1] != "NaN"]

    with subprocess.Popen(command) as prometheus:
        try:
            yield query
        finally:
            prometheus.kill()
