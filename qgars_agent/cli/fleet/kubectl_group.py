"""A command group that reads its arguments as kubectl does."""

import re

import click

from qgars_agent.cli.lazy import LazyGroup

# Each takes a value, which is a word of its own unless it is joined on.
_SHARED = re.compile(
    r"--(?:kubeconfig|context|request-timeout|namespace|selector|output)(?P<long>=.*)?"
    r"|-[nlo](?P<short>.+)?"
)
_SHORT_WITH_EQUALS = re.compile(r"^(-[nlof])=(?=.)")


class KubectlGroup(LazyGroup):
    """The shared options may come before the command's name, and `-o=json` is `-o json`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [_SHORT_WITH_EQUALS.sub(r"\1", word) for word in args]
        name = 0
        while name < len(words) and (option := _SHARED.fullmatch(words[name])):
            name += 1 if option["long"] or option["short"] else 2
        options, rest = words[:name], words[name:]
        if rest and not rest[0].startswith("-"):
            # They go to the command, which refuses one that it does not have.
            rest[1:1] = options
        return super().parse_args(ctx, rest)
