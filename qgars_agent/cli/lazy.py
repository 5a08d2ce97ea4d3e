"""A command group that imports only the command being run, which keeps numba out of the agent."""

import ast
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from qgars_agent.cli.failures import failures_in_one_line

CONTEXT_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


class LazyGroup(click.Group):
    """Each module in `modules` defines its command as `command`."""

    def __init__(self, *args: Any, modules: dict[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._modules = modules

    def main(self, *args: Any, **kwargs: Any) -> Any:
        with failures_in_one_line():
            return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._modules:
            return None
        command: click.Command = import_module(self._modules[cmd_name]).command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Importing every command just for its first sentence would take half a second."""
        summaries = [
            click.Command(name, help=_docstring(module)) for name, module in self._modules.items()
        ]
        click.Group(commands=summaries).format_commands(ctx, formatter)


def _docstring(module: str) -> str | None:
    """That of the module's `command`, from its source."""
    spec = find_spec(module)
    if spec and spec.origin and spec.origin.endswith(".py"):
        for node in ast.parse(Path(spec.origin).read_bytes()).body:
            if isinstance(node, ast.FunctionDef) and node.name == "command":
                return ast.get_docstring(node)
    command: click.Command = import_module(module).command
    return command.help
