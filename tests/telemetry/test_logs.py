import json
import subprocess
import sys

NOISY = """
import logging, threading, warnings
from qgars_agent.telemetry.logs import configure_logging

configure_logging("info")
logging.getLogger("asyncio").error("two\\nlines: %s", 1)
logging.getLogger("asyncio").info("chatter")
urllib3 = logging.getLogger("urllib3.connection")
urllib3.warning("bad header: %s", "hunter2", exc_info=KeyError("hunter2"))
warnings.warn("overflow", RuntimeWarning)
thread = threading.Thread(target=lambda: 1 / 0)
thread.start()
thread.join()
type("Leaky", (), {"__del__": lambda self: [][0]})()
"""


def test_what_python_and_libraries_would_print_is_json_too():
    result = subprocess.run([sys.executable, "-c", NOISY], capture_output=True, text=True)
    library, _, warning, thread, clean_up = map(json.loads, result.stderr.splitlines())
    assert (library["event"], library["level"]) == ("two\nlines: 1", "error")
    assert "overflow" in warning["event"]
    assert "ZeroDivisionError" in thread["exception"]
    assert "IndexError" in clean_up["exception"]
    assert "hunter2" not in result.stderr
