"""`--profile`"""

from __future__ import annotations

import sys
from collections.abc import Iterable

from dynasql.formats.tables.printing import write_rows
from dynasql.inference.profile import PROFILE_COLUMNS


def print_profile(profile: Iterable[tuple[float, int, int, str, str]]) -> None:
    rows = [(round(seconds, 3), *rest) for seconds, *rest in profile]
    write_rows(sys.stderr, "table", PROFILE_COLUMNS, rows)
