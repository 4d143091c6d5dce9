"""Refusing an option that is given twice, where the parser would keep the last value and drop the other."""

import copy
from typing import Any

from typer.core import TyperCommand, TyperOption


class CommandWithoutRepeats(TyperCommand):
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
