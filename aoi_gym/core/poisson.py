"""What NumPy's generators draw for short episodes, bit for bit, without making a generator for each.

The bits are those of Melissa O'Neill's PCG64, and the exponentials those of Marsaglia and Tsang's ziggurat. The tests
hold both to NumPy.
"""

import math

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core.arrays import Floats
from aoi_gym.core.compiling import compiled

_Word = np.uint64
_Wide = tuple[_Word, _Word]  # 128 bits, the high ones first
_MULTIPLIER_HIGH, _MULTIPLIER_LOW = _Word(0x2360ED051FC65DA4), _Word(0x4385DF649FCCF645)
_HALF, _LOW_HALF = _Word(32), _Word(2**32 - 1)


def _layer_widths() -> Floats:
    """Ask NumPy for the ziggurat's 256 widths: an exponential is its layer's width times the upper 53 bits."""
    bits, widths = np.random.SFC64(0), []
    state = bits.state
    for layer in range(256):
        state["state"]["state"][:] = 1 << 11 | layer << 3, 0, 0, 0  # the first word is its next output
        bits.state = state
        widths.append(np.random.Generator(bits).standard_exponential() * 2**53)
    return np.array(widths)


_WIDTHS = _layer_widths()
_UNITS, _TAIL = _WIDTHS / 2**53, _WIDTHS[-1]
_HEIGHTS = np.r_[1, np.exp(-_WIDTHS[1:])]
_SURE = (np.r_[_TAIL, 0, _WIDTHS[1:-1]] / _WIDTHS * 2**53).astype(_Word)  # smaller bits lie under the curve


@compiled(_nrt=False, error_model="numpy")
def poisson_times(seeds: NDArray[_Word], length: float, rate: float, rows: Floats) -> bool:
    """Fill each row with the running sums of unit exponentials up to `length`, over `rate`, and then with infinity.

    Return False if a row is too short. `seeds[n, 4]` are the words from which each PCG64 is made.
    """
    for row in range(len(rows)):
        state, increment = _seeded(seeds[row])
        total, count = 0.0, 0
        while total <= length:
            if count == rows.shape[1]:
                return False
            state, gap = _exponential(state, increment)
            total += gap
            rows[row, count] = total / rate
            count += 1
        rows[row, count - 1 :] = np.inf
    return True


@compiled()
def first_words(seeds: NDArray[_Word]) -> NDArray[_Word]:
    """Return each generator's first `random_raw()`."""
    words = np.empty(len(seeds), _Word)
    for row in range(len(seeds)):
        state, increment = _seeded(seeds[row])
        words[row] = _output(_advanced(state, increment))
    return words


@compiled(inline="always")
def _exponential(state: _Wide, increment: _Wide) -> tuple[_Wide, float]:
    while True:
        state = _advanced(state, increment)
        layer, bits = (_output(state) >> _Word(3)) & _Word(255), _output(state) >> _Word(11)
        value = np.int64(bits) * _UNITS[layer]
        if bits < _SURE[layer]:
            return state, value
        state = _advanced(state, increment)
        uniform = float(_output(state) >> _Word(11)) / 2**53
        if layer == 0:
            return state, _TAIL - math.log1p(-uniform)
        if (_HEIGHTS[layer - _Word(1)] - _HEIGHTS[layer]) * uniform + _HEIGHTS[layer] < math.exp(-value):
            return state, value


@compiled(inline="always")
def _seeded(words: NDArray[_Word]) -> tuple[_Wide, _Wide]:
    increment = (words[2] << _Word(1) | words[3] >> _Word(63), words[3] << _Word(1) | _Word(1))
    return _advanced(_sum(increment, (words[0], words[1])), increment), increment


@compiled(inline="always")
def _advanced(state: _Wide, increment: _Wide) -> _Wide:
    high, low = state
    product = _high_product(low, _MULTIPLIER_LOW) + high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH
    return _sum((product, low * _MULTIPLIER_LOW), increment)


@compiled(inline="always")
def _output(state: _Wide) -> _Word:
    folded, turn = state[0] ^ state[1], state[0] >> _Word(58)
    return folded >> turn | folded << ((_Word(64) - turn) & _Word(63))


@compiled(inline="always")
def _sum(one: _Wide, other: _Wide) -> _Wide:
    low = one[1] + other[1]
    return one[0] + other[0] + _Word(low < other[1]), low


@compiled(inline="always")
def _high_product(one: _Word, other: _Word) -> _Word:
    """The upper 64 bits of the product."""
    high, low, other_high, other_low = one >> _HALF, one & _LOW_HALF, other >> _HALF, other & _LOW_HALF
    middle = high * other_low + (low * other_low >> _HALF)
    return high * other_high + (middle >> _HALF) + ((low * other_high + (middle & _LOW_HALF)) >> _HALF)
