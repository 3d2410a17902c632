"""Several bounded integer keys as one, which DuckDB hashes and compares much faster."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from dynasql.analysis.kinds import Encoding
from dynasql.plan.steps import KeyColumn
from dynasql.sql.build import Sql, column, equal, grouped, integer, named, typed

_PACKED = "packed"
# Two values to be equated, and the range that both are in.
JoinKey = tuple[Sql, Sql, tuple[float, float]]


def _size(low: float, high: float) -> float:
    return max(1, high - low + 1)


def _pack(parts: Sequence[tuple[Sql, float, float]], reach: float) -> Sql:
    """Each part is a value, an offset, and how many values it has. `reach` bounds the sum."""
    is_wide = reach >= 2**31
    total: Sql | None = None
    for value, low, size in parts:
        digit = exp.Sub(this=grouped(value), expression=grouped(integer(low))) if low else value
        if total is None:
            total = typed(digit, "BIGINT") if is_wide else digit
        else:
            shifted = exp.Mul(this=grouped(total), expression=integer(size))
            total = exp.Add(this=shifted, expression=grouped(digit))
    assert total is not None
    return total


def join_conditions(keys: Sequence[JoinKey], pack: bool) -> list[Sql]:
    """Equate each pair of values. Both must already be confined to the pair's range."""
    packed, conditions, room, reach = [], [], 2.0**62, 1.0
    for left, right, (low, high) in sorted(keys, key=lambda key: _size(*key[2]) > 2**20):
        if pack and _size(low, high) <= room:
            room /= _size(low, high)
            # An offset keeps the sum in range. A small one is not worth subtracting from every row.
            offset = 0 if abs(low) <= _size(low, high) and room >= 2 else low
            room /= 1 if offset == low else 2
            packed.append((left, right, offset, _size(low, high)))
            reach *= _size(low, high) + abs(low - offset)
        else:
            conditions.append(equal(left, right))
    if len(packed) == 1:
        return [equal(*packed[0][:2]), *conditions]
    if packed:
        left = _pack([(value, low, size) for value, _, low, size in packed], reach)
        right = _pack([(value, low, size) for _, value, low, size in packed], reach)
        return [equal(left, right), *conditions]
    return conditions


def _from_zero(each: KeyColumn) -> KeyColumn:
    """Where it costs no bit, there is no offset to take off and put back."""
    is_free = (
        0 < each.low <= each.high < math.inf
        and int(each.high).bit_length() == int(each.high - each.low).bit_length()
    )
    return replace(each, low=0) if is_free else each


@dataclass(frozen=True)
class GroupKey:
    """The grouping key of a table's columns. Whole bits keep unpacking free of division."""

    columns: tuple[KeyColumn, ...]
    bits: dict[str, int]

    @staticmethod
    def of(columns: tuple[KeyColumn, ...], pack: bool) -> GroupKey:
        bits: dict[str, int] = {}
        columns = tuple(map(_from_zero, columns))
        for each in columns if pack else ():
            if each.encoding is not Encoding.MIXED and math.isfinite(each.high - each.low):
                width = int(each.high - each.low).bit_length()
                if sum(bits.values()) + width <= 62:
                    bits[each.name] = width
        return GroupKey(columns, bits if len(bits) > 1 else {})

    @property
    def names(self) -> list[str]:
        loose = [each.name for each in self.columns if each.name not in self.bits]
        return [_PACKED, *loose] if self.bits else loose

    def pack(self, values: Sequence[Sql]) -> list[Sql]:
        pairs = list(zip(self.columns, values, strict=True))
        loose = [named(value, each.name) for each, value in pairs if each.name not in self.bits]
        parts = [
            (v, each.low, 2 ** self.bits[each.name]) for each, v in pairs if each.name in self.bits
        ]
        return (
            [named(_pack(parts, 2 ** sum(self.bits.values())), _PACKED), *loose] if parts else loose
        )

    def unpack(self) -> list[Sql]:
        shift = sum(self.bits.values())
        values = []
        for each in self.columns:
            value = column(each.name)
            if each.name in self.bits:
                shift -= self.bits[each.name]
                value = column(_PACKED)
                if shift:
                    value = exp.BitwiseRightShift(this=value, expression=integer(shift))
                value = exp.BitwiseAnd(
                    this=grouped(value), expression=integer(2 ** self.bits[each.name] - 1)
                )
                if each.low:
                    low = (
                        integer(each.low)
                        if abs(each.low) < 2**24
                        else typed(integer(each.low), "BIGINT")
                    )
                    value = exp.Add(this=grouped(value), expression=grouped(low))
            values.append(named(value, each.name))
        return values
