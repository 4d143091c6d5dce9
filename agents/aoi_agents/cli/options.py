"""Where our options are read otherwise than the parser would: several values in a row, and none given twice."""

import copy
from collections.abc import Sequence
from typing import Any

from typer.core import TyperCommand, TyperOption

_LIST_OPTIONS = ("--set", "--policy", "--export", "--only")


def spread_lists(arguments: Sequence[str]) -> list[str]:
    """Repeat an option before each further value.

    >>> spread_lists(["--set", "a=1", "b=2", "--seed", "3"])
    ['--set', 'a=1', '--set', 'b=2', '--seed', '3']
    """
    spread: list[str] = []
    for argument in arguments:
        if len(spread) > 1 and spread[-2] in _LIST_OPTIONS and not argument.startswith("-"):
            spread.append(spread[-2])
        spread.append(argument)
    return spread


class CommandWithoutRepeats(TyperCommand):
    """Refuses an option that is given twice, where the parser would keep the last value and drop the other."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [each for each in self.get_params(ctx) if isinstance(each, TyperOption)]
        single = [option for option in options if not option.multiple and not option.is_flag]
        parser = self.make_parser(ctx)
        for option in single:
            collecting = copy.copy(option)
            collecting.multiple = True
            collecting.add_to_parser(parser, ctx)
        given = parser.parse_args(list(args))[0]
        for option in single:
            if len(values := dict.fromkeys(given.get(option.name or "", ()))) > 1:
                ctx.fail(f"{' / '.join(option.opts)} takes one value, but was given {' and '.join(map(repr, values))}.")
        return super().parse_args(ctx, args)
