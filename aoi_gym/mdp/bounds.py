"""An exact number lies between two computations that err in opposite directions, or it is refused."""

from typing import NamedTuple

from aoi_gym.core import UnavailableError, count

PROVEN = 1e-3  # the widest gap between the two, as a share of the result
_ZERO = 1e-9  # as a share of a typical cost


class UnprovenError(UnavailableError):
    """The two ends lie too far apart. No causal policy scores below `floor`, the lower one, all the same."""

    floor = 0.0


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return max(self.high - self.low, 0.0)

    def is_within(self, share: float, typical_cost: float) -> bool:
        """Whether it is no wider than this share of its value, or both ends are about 0."""
        return self.width <= max(share * abs(self.low), _ZERO * typical_cost)

    def check(self, what: str, typical_cost: float, advice: str) -> None:
        if not self.is_within(PROVEN, typical_cost):
            error = UnprovenError(
                f"{what} lies between {self.low:.5g} and {self.high:.5g}, and cannot be narrowed to {PROVEN:.1%} "
                f"within our limits. {advice}".rstrip(". ")
            )
            error.floor = self.low
            raise error


def first_excess(*sizes: tuple[str, int, float]) -> str | None:
    """Say which is the first of these (what, size, limit) to pass its limit, if any."""
    passed = (f"{count(size)} {what}, past its limit of {limit:,.0f}" for what, size, limit in sizes if size > limit)
    return next(passed, None)
