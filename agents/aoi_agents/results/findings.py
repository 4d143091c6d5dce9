"""Notes that bear on a number. A table in a paper keeps these, and leaves out all others."""

from typing import Self


class Finding(str):
    """Its text is the `finding`, in one sentence, and then advice or detail for whoever ran the command."""

    finding: str

    def __new__(cls, finding: str, advice: str = "") -> Self:
        note = super().__new__(cls, f"{finding} {advice}".rstrip())
        note.finding = finding
        return note

    @classmethod
    def stored(cls, text: str) -> Self:
        """A run stores a finding and its advice as one text."""
        finding, stop, advice = text.partition(". ")
        return cls(finding + stop.rstrip(), advice)

    @classmethod
    def left_out(cls, what: str, reason: object) -> Self:
        note = cls(f"{what}: {reason}")
        note.finding = f"{what}."
        return note
