"""`qgars fleet`, run as an operator would run it."""

import os
import subprocess
import sys

from tests.e2e.cluster import CommandFailed


def qgars_fleet(cluster, command, *arguments, check=True):
    """An emulated node is slow to answer, so each gets a minute."""
    options = f"--kubeconfig={cluster.kubeconfig}", "--request-timeout=1m"
    result = subprocess.run(
        [sys.executable, "-m", "qgars_agent", "fleet", command, *options, *map(str, arguments)],
        # A bare environment: no KUBECONFIG or proxy variable can redirect a call.
        env={"PATH": os.environ["PATH"], "HOME": str(cluster.home)},
        capture_output=True,
        text=True,
    )
    if check and result.returncode:
        raise CommandFailed(f"qgars fleet {command} {arguments}:\n{result.stdout}{result.stderr}")
    return result
