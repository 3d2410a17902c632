"""Dates, times and durations as text: their standard spellings, and their order."""

from __future__ import annotations

from dynasql.sql.build import Sql, fill, once, text
from dynasql.times import DURATION, TIMESTAMP, ZONE

# An INTERVAL whose months only stand for 30 days each, as DuckDB reads those of pandas.
ELAPSED = "ELAPSED"

# The commonest spellings, which need not be parsed.
_STANDARD = r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d*[1-9])?)?"
_DAY = 86_400_000_000
_DAYS_AND_CLOCK = (
    f"to_days(CAST((:us - :us % {_DAY}) // {_DAY} AS INTEGER)) + to_microseconds(:us % {_DAY})"
)
_MONTHS = "CAST(12 * date_part('year', :a) + date_part('month', :a) AS INTEGER)"
# pandas has no type for dates, so midnight and its date must be one value.
_WITHOUT_MIDNIGHT = "regexp_replace(CAST(:a AS VARCHAR), ' 00:00:00$', '')"
_IN_UTC = "CAST(timezone('UTC', :a) AS VARCHAR) || CASE WHEN isfinite(:a) THEN '+00' ELSE '' END"


def is_time_type(type_name: str) -> bool:
    return type_name.startswith(("DATE", "TIME", "INTERVAL", ELAPSED))


def spelled(value: Sql, type_name: str) -> Sql:
    """The same text for a time whatever its precision, and whatever the session's time zone."""
    if type_name == ELAPSED:
        rest = fill(_DAYS_AND_CLOCK, us=fill("epoch_us(:a)", a=value))
        return fill("CAST(:a AS VARCHAR)", a=rest)
    if type_name == "INTERVAL":
        months = fill(f"to_months({_MONTHS})", a=value.copy())
        rest = fill(_DAYS_AND_CLOCK, us=fill("epoch_us(:a - :b)", a=value, b=months.copy()))
        return fill("CAST(:a + :b AS VARCHAR)", a=months, b=rest)
    if type_name in ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS"):
        return fill(_IN_UTC, a=value)
    is_timestamp = type_name.startswith("TIMESTAMP")
    return fill(_WITHOUT_MIDNIGHT if is_timestamp else "CAST(:a AS VARCHAR)", a=value)


def spells_time(value: Sql) -> Sql:
    return fill("regexp_full_match(:a, :b)", a=value, b=text(f"{TIMESTAMP}|{DURATION}"))


def order_key(value: Sql) -> Sql:
    """Text that is equal for spellings of one time, and sorts as times do. Other text is its own
    key, and so are dates and times of day, which can thus be compared with a prefix of one.
    Integers of 20 digits or more, which can only be held as text, sort by value."""
    return fill(
        "coalesce(CASE WHEN regexp_full_match(:a, :standard) AND NOT ends_with(:a, '00:00:00')"
        " THEN NULL WHEN regexp_full_match(:a, :timestamp) THEN :instant"
        " WHEN regexp_full_match(:a, :duration) THEN :length"
        " WHEN regexp_full_match(:a, '-?[1-9][0-9]{19,}') THEN :integer END, :a)",
        standard=text(_STANDARD),
        timestamp=text(TIMESTAMP),
        duration=text(DURATION),
        instant=_instant(value.copy()),
        length=_length(value.copy()),
        integer=_huge_integer(value.copy()),
        a=value,
    )


def _huge_integer(value: Sql) -> Sql:
    """A negative one comes before all shorter integers, and a positive one after them."""
    return fill(
        "CASE WHEN starts_with(:a, '-') THEN '-.' || CAST(1999999999 - length(:a) AS VARCHAR)"
        " || translate(:a, '0123456789', '9876543210')"
        f" ELSE '{'9' * 20}' || CAST(1000000000 + length(:a) AS VARCHAR) || :a END",
        a=value,
    )


def _instant(value: Sql) -> Sql:
    """In UTC. The fraction of a second is set aside, as a cast would cut it to microseconds."""
    whole = fill(r"regexp_replace(:a, '\.\d+', '')", a=value.copy())
    seconds = fill(
        "CASE WHEN regexp_matches(:a, :zone)"
        " THEN make_timestamp(epoch_us(TRY_CAST(:zoned AS TIMESTAMPTZ)))"
        r" ELSE TRY_CAST(regexp_replace(:a, '([T ]\d+)$', '\1:00') AS TIMESTAMP) END",
        zone=text(rf":\d\d ?{ZONE}$"),
        zoned=fill(r"regexp_replace(:a, ' ([+-])', '\1')", a=whole.copy()),
        a=whole,
    )
    fraction = fill(r"regexp_extract(:a, '\.\d*[1-9]')", a=value)
    return fill(_WITHOUT_MIDNIGHT, a=fill("CAST(:a AS VARCHAR) || :b", a=seconds, b=fraction))


def _length(value: Sql) -> Sql:
    """Negative durations come before `00:00:00`, and those of a day or more after `23:59:59`."""
    interval = "TRY_CAST(regexp_replace(:a, '[PT,+]', '', 'g') AS INTERVAL)"
    return once(
        f"CASE WHEN :us < 0 THEN '-' || lpad(CAST(:us + {2**63 - 1} AS VARCHAR), 19, '0')"
        f" WHEN :us < {_DAY} THEN CAST(to_microseconds(:us) AS VARCHAR)"
        " ELSE '24:' || lpad(CAST(:us AS VARCHAR), 19, '0') END",
        "duration",
        us=fill(f"TRY(epoch_us({interval}))", a=value),
    )
