import sys
from pathlib import Path

import pytest

from tests.support.guest import missing_tools, run_in_guest

MISSING = missing_tools()
pytestmark = pytest.mark.skipif(MISSING is not None, reason=str(MISSING))


def test_guest_offers_cgroup_v2_and_leaves_the_host_alone(tmp_path):
    share, disk = tmp_path / "a share, writable", tmp_path / "disk"
    share.mkdir()
    disk.write_bytes(b"first sector".ljust(4096))
    script = f"""
        grep cgroup2 /proc/mounts
        cat /sys/fs/cgroup/cgroup.controllers
        head -c 12 /dev/vda
        {sys.executable} -S -c 'print(6 * 7)' >/mnt/answer
        touch /usr/written-in-the-guest
        exit 3
    """
    result = run_in_guest(script, share=share, disk=disk, timeout=240)

    assert result.returncode == 3
    for expected in ("memory_recursiveprot", " cpu ", " memory ", "first sector"):
        assert expected in result.stdout
    assert (share / "answer").read_text() == "42\n"
    assert not Path("/usr/written-in-the-guest").exists()
