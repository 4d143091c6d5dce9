"""The exceptions and the warning that the project raises on purpose."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """A value, file or policy of the user's cannot be used. The message names the cause."""


class UnavailableError(InputError):
    """An exact method does not apply to this scenario, or would not fit in time or memory."""


class KeywordError(InputError, TypeError):
    """An env was given a keyword that it lacks. Libraries that probe for one, such as TorchRL, expect a `TypeError`."""


class DataWarning(UserWarning):
    """The result stands, but the data behind it has a flaw that the user should know of."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or else lists them all."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    return f"Choose from: {', '.join(by_lower.values())}."


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Put the file, key or name that it concerns in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
