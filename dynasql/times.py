"""Dates, times and durations. As arguments they are text, which is compared by what it means."""

from __future__ import annotations

import datetime
import re

# These patterns are for DuckDB too.
ZONE = r"(Z|UTC|[+-]\d\d(:?\d\d)?)"
TIMESTAMP = rf"\d{{4}}-\d\d-\d\d([T ]\d\d?(:\d\d(:\d\d(\.\d+)?)?( ?{ZONE})?)?)?"
# An interval holds microseconds, so a finer time stays as it is written.
_FRACTION = r"(\.\d{1,6}0*)?"
_CLOCK = rf"[+-]?\d+:[0-5]\d(:[0-5]\d{_FRACTION})?"
_UNIT = "(year|month|week|day|hour|minute|min|second|sec|millisecond|microsecond)s?"
_AMOUNT = rf"-?\d+(\.\d+)? ?{_UNIT}"
_ISO_DURATION = rf"P(\d+D)?T(\d+{_FRACTION}[HMS])+"
DURATION = rf"{_CLOCK}|{_AMOUNT}(,? {_AMOUNT})*(,? {_CLOCK})?|{_ISO_DURATION}"

_IRREGULAR = re.compile(r"-\d+:|-?\d+ (day|month|year)")
_MIDNIGHT = " 00:00:00"


def is_time(text: str) -> bool:
    return is_timestamp(text) or bool(re.fullmatch(DURATION, text, re.ASCII))


def is_timestamp(text: str) -> bool:
    return bool(re.fullmatch(TIMESTAMP, text, re.ASCII))


def is_irregular_duration(text: str) -> bool:
    """Whether it is negative or has a unit. Other standard spellings sort by their characters."""
    return bool(_IRREGULAR.match(text))


def has_zone(timestamp: str) -> bool:
    return bool(re.search(rf":[\d.]+ ?{ZONE}$", timestamp))


def spell_time(value: datetime.date | datetime.time | datetime.timedelta) -> str:
    """As `sql/time_expressions.py` spells the same value in a column."""
    if isinstance(value, datetime.timedelta):
        return spell_interval(0, value)
    if isinstance(value, datetime.time):
        zone = value.strftime("%z")
        offset = f"{zone[:3]}:{zone[3:5]}".removesuffix(":00") if zone else ""
        return _trimmed(value.replace(tzinfo=None).isoformat()) + offset
    if not isinstance(value, datetime.datetime):
        return value.isoformat()
    if value.utcoffset() is None:
        return _trimmed(value.isoformat(" ")).removesuffix(_MIDNIGHT)
    return _trimmed(value.astimezone(datetime.UTC).replace(tzinfo=None).isoformat(" ")) + "+00"


def spell_interval(months: int, rest: datetime.timedelta) -> str:
    sign, size = "-" if rest < datetime.timedelta() else "", abs(rest)
    years = int(months / 12)
    counts = {"year": years, "month": months - 12 * years, "day": -size.days if sign else size.days}
    parts = [f"{n} {unit}{'' if abs(n) == 1 else 's'}" for unit, n in counts.items() if n]
    clock = size - datetime.timedelta(size.days)
    if clock or not parts:
        parts.append(sign + spell_time((datetime.datetime.min + clock).time()))
    return " ".join(parts)


def _trimmed(time: str) -> str:
    return time.rstrip("0") if "." in time else time
