"""The grammar of dates, as regular expressions.

The strict patterns have a named group for each part of a date, and are for reading one. The loose
ones are made of the same pieces. They only find what looks like a date, so that a table's header
and the borders of its cells can be told before any cell is read.
"""

import re

_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_EUROPE = {0: "z utc gmt wet", 1: "bst west cet", 2: "cest eet", 3: "eest"}
_PACIFIC = {9: "jst kst", 10: "aest", 11: "aedt", 12: "nzst", 13: "nzdt"}
_AMERICA = {-4: "edt", -5: "est cdt", -6: "cst mdt", -7: "mst pdt", -8: "pst"}
HOURS_AHEAD = {
    name: hours
    for hours, names in (_EUROPE | _PACIFIC | _AMERICA).items()
    for name in names.split()
}


def _unnamed(pattern: str) -> str:
    return re.sub(r"\?P<\w+>", "?:", pattern)


# The strict patterns.
_DAY_NAME = "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_WEEKDAY = rf"(?:{_DAY_NAME}\.?,? +)?"
_NAME = rf"(?P<name>{'|'.join(MONTH_NUMBERS)})\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_TIME = rf"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d){_FRACTION})?"
_CLOCK = _TIME + "[ \xa0\u202f]?" + r"(?P<half>[ap]\.?m\.?)?"
_ZONE = (
    rf" ?(?P<zone>{'|'.join(HOURS_AHEAD)})?"
    r" ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_WEEKDAY}(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.]{_YEAR}",
    rf"{_WEEKDAY}{_DAY}[-/ ]{_NAME}[-/ ,]+{_YEAR}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY}[-/ ,]+{_YEAR}",
)
_COMPACT = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
SPELLINGS = [
    re.compile(spelling, re.ASCII | re.IGNORECASE)
    for spelling in (
        *(rf"{date}(?:(?:t|:|_|,? +(?:at )?){_CLOCK})?{_ZONE}" for date in _DATES),
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        rf"{_COMPACT}[t _]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d){_FRACTION}{_ZONE}",
        rf"{_COMPACT}[t _-]{_CLOCK}{_ZONE}",
    )
]
DIGITS_OF_A_DATE = r"(?:(?:19|20)\d\d|000[01]|9999)[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d(?:[.,]\d+)?"
DATE_ALONE = _unnamed("|".join(_DATES))
TIME_OF_DAY = _unnamed(_CLOCK + _ZONE).replace(r"\d\d?", r"[01]?\d|2[0-3]", 1)

# The loose patterns.
_MONTH = rf"(?:{'|'.join(name[:3] for name in _MONTHS.split())})[a-z]*\.?"
_ANY_ZONE = r"(?: (?-i:UTC|GMT|[A-Z]{1,3}[SDE]T))?(?: (?:\+\d\d|-0\d|-1\d(?=:)):?\d\d)?"
_ANY_TIME = rf"{_unnamed(_TIME)}(?: [ap]m)?{_ANY_ZONE}"
DAY_IN_DIGITS = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_ANY_DAY = (
    rf"{DAY_IN_DIGITS}|\d{{1,4}}[-/.]{_MONTH}[-/.]\d{{1,4}}"
    rf"|(?:\d\d? {_MONTH}|{_MONTH} +\d\d?),? \d{{4}}"
)
WHOLE_DATE = (
    rf"(?:{_DAY_NAME},? )?"
    rf"(?:(?:{_ANY_DAY})(?:,? +{_ANY_TIME})?|{_MONTH} +\d\d? {_ANY_TIME} \d{{4}})"
)
DATE_WITH_MONTH_NAME = rf"(?:[a-z]{{3,9}},? )?(?:\d\d?[ /-]{_MONTH}|{_MONTH})[ /,-]+\d"
