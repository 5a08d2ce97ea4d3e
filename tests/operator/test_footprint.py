"""Memory that the pod can do without."""

from tests.operator.bed import Bed
from tests.support.processes import running_solver


def test_neither_container_imports_what_only_a_terminal_needs(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    with running_solver(f"unix:{tmp_path}/s") as solver, Bed(tmp_path) as bed, bed.agent():
        bed.wait_until_lowered()
        assert "qgars_backlog_p95" in bed.get("/metrics")[1]
        for log in (solver.log, bed.log.read_text()):
            imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
            assert {"structlog", "numpy"} <= imported
            assert not {"rich.console", "numpy.ma"} & imported
