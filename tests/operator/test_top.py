"""`top`, and `doctor` too, beside a running agent."""

import json
import os
import pty
import select
import signal
import subprocess

import pytest
import structlog
from click.testing import CliRunner

from qgars_agent.cli import main
from qgars_agent.cli.node.top_table import table
from tests.operator.bed import Bed
from tests.support.kubelet import FakeServer, wait_for
from tests.support.plain_node import QUIET
from tests.support.processes import QGARS, free_address

ODD_NAME = "[red]x[/]:fire:\x1b[2J\n\u202e"
SPELT_OUT = r"[red]x[/]:fire:\x1b[2J\n\u202e"


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    with Bed(tmp_path_factory.mktemp("top")) as bed:
        bed.node.add(ODD_NAME, ready=False, **QUIET)
        bed.kubelet.pods = bed.node.pod_list()
        with bed.agent():
            bed.wait_until_lowered()
            yield bed


class Impostor(FakeServer):
    document = None

    def answer(self, http):
        http.reply(200, json.dumps(self.document).encode())


def top(*arguments, env=None):
    return CliRunner().invoke(main, ["top", *arguments], env=env, catch_exceptions=False)


def test_once_explains_every_pod(bed):
    def output_while_lowered():
        output = top("--once", "--metrics-address", bed.settings["metrics_address"]).output
        return "lowered" in output and output

    summary, _, heading, batch, web, odd = wait_for(output_while_lowered).splitlines()
    assert summary.startswith("node-1: contended, mode enforce, trust ")
    assert summary.endswith("2 of 3 pods managed, source kubelet, light_first off")
    assert " ".join(heading.split()) == "POD BACKLOG RANK SHARE KUBELET WEIGHT SLA ROLE WHY"
    name, _, _, _, kubelet, weight, _, role, why, *_ = batch.split()
    assert (name, kubelet, role, why) == ("default/batch", "10", "batch", "lowered:")
    assert weight == "idle" or int(weight) < 10
    _, _, rank, _, kubelet, weight, _, _, why, *_ = web.split()
    assert (rank, kubelet, weight, why) == ("1", "10", "10", "kept:")
    assert odd.startswith(f"default/{SPELT_OUT} ")
    assert " unknown skipped: not ready [" in odd


def test_json_with_the_charts_address(bed):
    port = bed.settings["metrics_address"].split(":")[1]
    output = top("--json", env={"QGARS_METRICS_ADDRESS": f":{port}"}).output
    assert {pod["name"] for pod in json.loads(output)["pods"]} == {"web", "batch", ODD_NAME}
    assert "\x1b" not in output


def test_doctor_beside_the_agent(bed):
    result = CliRunner().invoke(main, ["doctor"], env=bed.environment(), catch_exceptions=False)
    structlog.reset_defaults()
    assert result.exit_code == 0
    assert any(line.startswith("ok    running agent") for line in result.output.splitlines())
    bed.wait_until_lowered()
    assert "qgars_external_resets_total 0.0" in bed.get("/metrics")[1]


def test_no_agent():
    result = top("--metrics-address", free_address())
    assert result.exit_code == 1
    assert "cannot reach the agent" in result.output


@pytest.mark.parametrize("document", [[], {"state": "calm"}, {"state": "calm", "pods": [1]}])
def test_something_else_on_the_port(document):
    with Impostor() as server:
        server.document = document
        result = top("--metrics-address", f"127.0.0.1:{server.port}")
    assert result.exit_code == 1
    assert "not a Q-GARS agent" in result.output


def test_a_narrow_screen_keeps_the_reason_and_the_end_of_a_name():
    pod = {"namespace": "payments", "name": "checkout-service-5f97dc94d8-vkcjl", "reason": "kept"}
    assert table([pod], width=65)[1].startswith("payments/checko…vkcjl ")
    pod["reason"] = "lowered: batch work, and other pods wait"
    _, numbers, reason = table([pod], width=90)
    assert numbers.startswith(f"payments/{pod['name']} ")
    assert reason.strip() == pod["reason"]


def test_live_in_a_terminal():
    ours, theirs = pty.openpty()
    screen = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 2**16))
        return text.encode() in screen

    with Impostor() as agent:
        pods = [{"namespace": "n", "name": ODD_NAME, "rank": rank} for rank in range(30)]
        agent.document = {"state": "calm", "pods": pods}
        process = subprocess.Popen(
            [QGARS, "top", "--metrics-address", f"127.0.0.1:{agent.port}"],
            stdin=theirs,
            stdout=theirs,
            env={"TERM": "xterm", "COLUMNS": "120", "LINES": "10"},
        )
        try:
            wait_for(lambda: shows("--once shows every pod"), timeout=120)
            assert shows(SPELT_OUT)
            agent.down()
            wait_for(lambda: shows("Trying again"))
            process.send_signal(signal.SIGINT)
            wait_for(lambda: shows("\x1b[?1049l"))  # Back to the shell's screen.
            assert process.wait(30) == 0
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
