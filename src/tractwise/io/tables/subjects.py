"""The columns that tables of a study have, and when two IDs are the same subject's."""

import re
import unicodedata
from typing import Any

_OTHER_NAMES = {
    "subject": "subjectid subjid subj sub participant participantid patient patientid id",
    "session": "sessionid ses",
    "run": "",
    "scan": "",
    "bundle": "tract tractid tractname bundlename",
    "region": "roi",
    "node": "nodeid",
    "pair": "pairid twinpair family familyid famid",
    "zygosity": "zyg",
    "onset": "",
}
_ROLES = {name: role for role, names in _OTHER_NAMES.items() for name in (role, *names.split())}
REPEATS = ("session", "run", "scan")
PLACES = ("bundle", "region", "node")


def plain_name(name: Any) -> str:
    """Drop a heading's letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def role_of(heading: Any) -> str | None:
    """Tell what a column holds, if its heading is a usual one."""
    return _ROLES.get(plain_name(heading))


def as_label(cell: Any) -> str:
    """Give a cell as text, a whole number without its point, and an empty cell as ""."""
    if isinstance(cell, str):
        return " ".join(unicodedata.normalize("NFC", cell).split())
    if cell is None or str(cell) in ("nan", "<NA>", "inf", "-inf"):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def subject_key(cell: Any) -> str:
    """Reduce an ID to what spreadsheets and BIDS leave alone: sub-007, SUB-007 and 7 agree."""
    text = as_label(cell).casefold().removeprefix("sub-")
    return str(int(text)) if text.isdecimal() else text
