"""Numbers as text, with the digits that they support in any unit."""

import math

_USUAL_DECIMALS = 4
_MOST_DECIMALS = 8
_LARGEST_PLAIN = 1e7


def number(value: float, margin: float = 0.0) -> str:
    """Round a value as its interval's `margin` allows. One without a margin keeps at least three digits.

    >>> number(0.76641), number(3.1e-5), number(3.1e-5, 2.4e-7), number(123.456, 43), number(4.321e9, 2.1e8)
    ('0.7664', '0.0000310', '0.00003100', '123', '4.32e+09')
    """
    if not math.isfinite(value):
        return str(value)
    if 1e-12 * abs(value) < margin < math.inf:
        decimals = _USUAL_DECIMALS if 10**-_USUAL_DECIMALS <= margin < 10 else 1 - _exponent(margin)
    else:
        decimals = max(_USUAL_DECIMALS, 2 - _exponent(value)) if abs(value) < _LARGEST_PLAIN else 4 - _exponent(value)
    rounded = round(value, decimals)
    if rounded and (decimals > _MOST_DECIMALS or abs(value) >= _LARGEST_PLAIN):
        return f"{rounded:.{decimals + _exponent(rounded)}e}"
    return f"{rounded:z.{max(decimals, 0) if decimals <= _MOST_DECIMALS else 0}f}"


def with_margin(mean: float, margin: float) -> str:
    """An infinite margin is one that is not known.

    >>> with_margin(0.76641, 0.00091), with_margin(2.13e-5, 1.04e-6), with_margin(2.13e-9, 1.04e-10)
    ('0.7664 ± 0.0009', '0.0000213 ± 0.0000010', '2.13e-09 ± 1.0e-10')
    >>> with_margin(0, 0), with_margin(0.5, math.inf), with_margin(1234.5, 321.9)
    ('0.0000 ± 0.0000', '0.5000 ± ?', '1230 ± 320')
    """
    if margin <= 1e-12 * abs(mean):  # the scores are equal but for rounding
        margin = 0.0
    return f"{number(mean, margin)} ± {number(margin, margin) if math.isfinite(margin) else '?'}"


def _exponent(value: float) -> int:
    return int(f"{value:.12e}".partition("e")[2])


def count(size: int) -> str:
    """Spell a count of states, which may have more digits than Python will print.

    >>> count(1_234_567), count(5**10_000)
    ('1,234,567', 'over 1e6989')
    """
    return f"{size:,}" if size < 10**15 else f"over 1e{math.floor(math.log10(size))}"
