"""`--profile`"""

from __future__ import annotations

import sys
from collections.abc import Iterable

from dynasql.chart.profile import PROFILE_COLUMNS, profile_rows
from dynasql.engine.report import Report
from dynasql.formats.printing import write_rows


def print_profile(reports: Iterable[Report]) -> None:
    rows = [(round(seconds, 3), *rest) for seconds, *rest in profile_rows(reports)]
    write_rows(sys.stderr, "table", PROFILE_COLUMNS, rows)
