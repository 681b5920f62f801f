"""Why a paper's number or claim differs from what is found here."""

from typing import Literal, NamedTuple

Kind = Literal["misprint", "choice", "disagreement", "unknown"]

LABELS: dict[Kind, str] = {
    "misprint": "A misprint",
    "choice": "A choice of ours, where the paper is silent",
    "disagreement": "A real disagreement",
    "unknown": "No known cause",
}


class Cause(NamedTuple):
    """The kind of a difference, and the evidence for it in whole sentences."""

    kind: Kind
    explanation: str

    def __str__(self) -> str:
        return f"{LABELS[self.kind]}. {self.explanation}"


UNKNOWN = Cause("unknown", "It may be chance, a fault of ours, or a fault of the paper.")
