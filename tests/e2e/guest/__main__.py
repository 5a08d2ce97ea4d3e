"""`python -m tests.e2e.guest`: give a command a Docker, inside QEMU, on which kind can run."""

import contextlib
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path
from string import Template

import click

from tests.e2e.guest.cache import CACHE, only_run, say
from tests.e2e.guest.disk import CGROUP_DRIVERS, write_disk
from tests.e2e.guest.image_store import image_store
from tests.e2e.guest.machine import docker_client, docker_in_guest
from tests.e2e.guest.node_image import NODE_IMAGE
from tests.e2e.guest.packages import conda_programs, missing_tools
from tests.e2e.guest.qgars_image import qgars_archive
from tests.e2e.guest.small_images import write_busybox
from tests.e2e.pods import BUSYBOX

WORK = CACHE / "run"


@click.command()
@click.option(
    "--image",
    "images",
    multiple=True,
    type=(str, click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)),
    metavar="NAME SOURCE",
    help="Build the Dockerfile of a source tree, and give both nodes the image.",
)
@click.option(
    "--cgroup-driver",
    type=click.Choice(CGROUP_DRIVERS),
    default="systemd",
    show_default=True,
    help="Of the worker. The control plane gets the other.",
)
@click.option("--keep", is_flag=True, help="After the command, run on until interrupted.")
@click.argument("command", nargs=-1, required=True)
def main(
    images: tuple[tuple[str, Path], ...], cgroup_driver: str, keep: bool, command: tuple[str, ...]
) -> None:
    """Run COMMAND with `docker` and `kind` on its PATH, and the variables of `make e2e` set."""
    if reason := missing_tools():
        raise click.ClickException(reason)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with only_run():
        store = image_store([qgars_archive(image, source) for image, source in images])
        shutil.rmtree(WORK, ignore_errors=True)
        (WORK / "bin").mkdir(parents=True)
        for program in (docker_client(), conda_programs() / "kind"):
            (WORK / "bin" / program.name).symlink_to(program)
        say("Writing the guest's disk")
        write_disk(WORK / "disk", store)
        try:
            sys.exit(_run_beside_guest(command, cgroup_driver, keep))
        finally:
            (WORK / "disk").unlink()


def _run_beside_guest(command: tuple[str, ...], cgroup_driver: str, keep: bool) -> int:
    docker_port, api_port = _free_ports()
    _write_kind_config(api_port, cgroup_driver)
    say(f"Booting the guest, whose console is {WORK}/console.log")
    with docker_in_guest(WORK, docker_port, api_port) as docker:
        # This one image takes the usual way, through Docker and `kind load`.
        load = [docker_client(), "load", "--quiet", "--input", write_busybox(WORK / "busybox.tar")]
        subprocess.run(load, env=docker, check=True)
        variables = docker | {
            "PATH": f"{WORK}/bin{os.pathsep}{os.environ['PATH']}",
            "KIND_EXPERIMENTAL_PROVIDER": "docker",
            "KIND_CONFIG": str(WORK / "kind.yaml"),
            "NODE_IMAGE": NODE_IMAGE,
            "LOAD_IMAGES": BUSYBOX,
        }
        exports = (f"export {name}={shlex.quote(value)}\n" for name, value in variables.items())
        (WORK / "env").write_text("".join(exports))
        # The user's own Docker context or proxy would lead the clients elsewhere.
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("DOCKER_") and not name.upper().endswith("_PROXY")
        }
        say(f"Running {shlex.join(command)}")
        status = subprocess.call(command, env=inherited | variables)
        say(f"The command's exit status is {status}")
        if keep:
            say(f"The guest runs until you interrupt this. For its Docker: . {WORK}/env")
            with contextlib.suppress(KeyboardInterrupt):
                signal.pause()
        return status


def _write_kind_config(api_port: int, worker_driver: str) -> None:
    (other,) = set(CGROUP_DRIVERS) - {worker_driver}
    config = Template(Path(__file__).with_name("kind.yaml").read_text()).substitute(
        api_port=api_port, worker_driver=worker_driver, control_plane_driver=other
    )
    (WORK / "kind.yaml").write_text(config)


def _free_ports() -> tuple[int, int]:
    any_port = ("127.0.0.1", 0)
    with socket.create_server(any_port) as first, socket.create_server(any_port) as second:
        return first.getsockname()[1], second.getsockname()[1]


main()
