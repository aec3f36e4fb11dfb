"""Who made a decision and when, with an id that is the same in every copy of a project."""

import hashlib
import os
import uuid
from datetime import UTC, datetime
from typing import NamedTuple

AUTHOR = "ACTIVEEDGE_AUTHOR"
_ID_LENGTH = 16
#: Ids begin with a letter, so that no spreadsheet takes one for a number.
_MADE, _EARLIER, _HANDED_OUT = "n", "k", "h"
#: The first letter of ids in format 3, whose author is the login name if no name was given.
_PERHAPS_BY_LOGIN = "d"


class Stamp(NamedTuple):
    id: str
    author: str  #: "" if it is not known
    time: str  #: in UTC, as ISO 8601, so that later ones sort last; "" if it is not known

    @classmethod
    def now(cls) -> "Stamp":
        return cls(_MADE + uuid.uuid4().hex[-_ID_LENGTH:], author(), _time())

    @classmethod
    def of_earlier_release(cls, content: str) -> "Stamp":
        """A stamp for a decision that was saved without one. The id is a hash of its content."""
        return cls(_EARLIER + hashlib.sha256(content.encode()).hexdigest()[:_ID_LENGTH], "", "")

    def handed_out(self) -> "Stamp":
        """The stamp for a decision that is handed out with a region, and is not merged back."""
        return self._replace(id=_HANDED_OUT + self.id[1:])

    @property
    def is_handed_out(self) -> bool:
        return self.id.startswith(_HANDED_OUT)

    @property
    def given_name(self) -> str:
        """The author, if that is known to be a name which the user gave."""
        return "" if self.id.startswith(_PERHAPS_BY_LOGIN) else self.author

    @property
    def by(self) -> str:
        """The author and time for a message, such as "ana, 2026-03-01 14:05 UTC"."""
        when = f", {self.time[:10]} {self.time[11:16]} UTC" if self.time else ""
        return f"{self.author or 'someone'}{when}"


def _time() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def author() -> str:
    """The name that the user has given in ``ACTIVEEDGE_AUTHOR``, or ""."""
    return os.environ.get(AUTHOR, "")
