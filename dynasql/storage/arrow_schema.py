"""The types that Parquet lacks, from the Arrow schema that pandas and Polars note in a file.

The schema is a FlatBuffer, laid out by Arrow's `Message.fbs` and `Schema.fbs`. It is read here
since pyarrow may be absent, and refuses the 128-bit integers of Polars.
"""

from __future__ import annotations

import base64
import struct
from typing import NamedTuple

_CONTINUATION = b"\xff" * 4
# Members of the union `Type`.
_INT, _DURATION, _LISTS = 2, 18, (12, 16, 21)
_UNITS = ("s", "ms", "us", "ns")
# The slots of a `Message`, a `Schema` and a `Field` that are read.
_HEADER, _FIELDS = 2, 1
_NAME, _TYPE_TAG, _TYPE, _CHILDREN = 0, 2, 3, 5


class _Table(NamedTuple):
    data: bytes
    start: int

    def _read(self, form: str, at: int) -> int:
        return int(struct.unpack_from(f"<{form}", self.data, at)[0])

    def _find(self, slot: int) -> int:
        """Where a slot's value is; 0 if it has its default."""
        index, entry = self.start - self._read("i", self.start), 4 + 2 * slot
        offset = self._read("H", index + entry) if entry < self._read("H", index) else 0
        return offset and self.start + offset

    def _follow(self, at: int) -> int:
        return at + self._read("I", at)

    def number(self, slot: int, form: str, default: int = 0) -> int:
        return self._read(form, at) if (at := self._find(slot)) else default

    def table(self, slot: int) -> _Table:
        return _Table(self.data, self._follow(self._find(slot)))

    def tables(self, slot: int) -> list[_Table]:
        at = self._follow(self._find(slot))
        entries = range(at + 4, at + 4 + 4 * self._read("I", at), 4)
        return [_Table(self.data, self._follow(entry)) for entry in entries]

    def text(self, slot: int) -> str:
        at = self._follow(self._find(slot))
        return self.data[at + 4 : at + 4 + self._read("I", at)].decode()


def noted_types(note: bytes) -> dict[str, str]:
    """For each column of such values, or of lists of them: a duration's unit, or `HUGEINT`."""
    try:
        data = base64.b64decode(note).removeprefix(_CONTINUATION)[4:]
        message = _Table(data, int.from_bytes(data[:4], "little"))
        fields = message.table(_HEADER).tables(_FIELDS)
        return {field.text(_NAME): found for field in fields if (found := _type(field))}
    except (struct.error, ValueError, IndexError):
        return {}  # The note is optional, and DuckDB reads the file without it.


def _type(field: _Table) -> str:
    while (tag := field.number(_TYPE_TAG, "B")) in _LISTS:
        field = field.tables(_CHILDREN)[0]
    if tag == _DURATION:
        return _UNITS[field.table(_TYPE).number(0, "h", default=1)]
    if tag == _INT:
        bits, is_signed = field.table(_TYPE).number(0, "i"), field.table(_TYPE).number(1, "B")
        return "HUGEINT" if bits == 128 and is_signed else ""
    return ""
