"""What a run records of the user's code: hashes, as the code itself may hold secrets."""

from typing import TypedDict

LEARNER = "the learner's file"


class Version(TypedDict):
    """One file. Two versions that share a hash are the same code."""

    file: str  # its name, without a folder
    hashes: list[str]


Code = dict[str, Version]  # by the name of the module


def differing_modules(one: Code, other: Code) -> list[str]:
    """Compare the modules that both runs have loaded."""
    return [name for name in one if name in other and set(one[name]["hashes"]).isdisjoint(other[name]["hashes"])]
