"""Options that take several values in a row, which the parser wants one by one."""

from collections.abc import Sequence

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
