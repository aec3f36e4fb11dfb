"""The three verdicts on a pair of places, and the wording of messages."""

#: One cell, two cells, or that the user could not tell.
SAME, DIFFERENT, UNSURE = 0, 1, -1
WORDS = {DIFFERENT: "different cells", SAME: "the same cell", UNSURE: "not sure"}


def counted(count: int, noun: str) -> str:
    """``"1 answer"``, ``"1,200 answers"``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
