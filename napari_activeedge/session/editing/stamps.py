"""Who made a decision, and when. Its id is the same in every copy of a project."""

import hashlib
import os
import uuid
from datetime import UTC, datetime
from typing import NamedTuple

AUTHOR = "ACTIVEEDGE_AUTHOR"
_ID_LENGTH = 16
#: Ids begin with a letter, so that no spreadsheet takes one for a number.
_MADE, _EARLIER, _HANDED_OUT = "n", "k", "h"
#: Format 3 began them so, and took the login name for the author if none was given.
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
        """For a decision that was saved without one. Its id follows from what it says."""
        return cls(_EARLIER + hashlib.sha256(content.encode()).hexdigest()[:_ID_LENGTH], "", "")

    def handed_out(self) -> "Stamp":
        """For what a region is given of the whole's decisions, which need not come back."""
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
        """For a message, such as "ana, 2026-03-01 14:05 UTC"."""
        when = f", {self.time[:10]} {self.time[11:16]} UTC" if self.time else ""
        return f"{self.author or 'someone'}{when}"


def _time() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def author() -> str:
    """The name that the user has given in ``ACTIVEEDGE_AUTHOR``, or ""."""
    return os.environ.get(AUTHOR, "")
