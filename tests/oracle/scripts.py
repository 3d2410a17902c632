"""A program given as text, with its queries and what the top-down evaluator answers to them."""

import math
import sys
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from oracle.evaluator import Conflict
from oracle.goals import signature
from oracle.operations import is_numeric
from oracle.printer import show
from oracle.reader import Statement, as_tuple, read_program, read_term
from oracle.rules import NIL, variables_in
from oracle.top_down import NegationCycle, Solver, is_known, match

STEP = 1e-6
DEEPEST = 10_000
ERRORS = {Conflict: "two values", NegationCycle: "itself"}


@dataclass(frozen=True)
class Script:
    """A table is its columns' names and its rows. `example`, `weight` and `value` are special."""

    text: str
    queries: tuple
    tables: dict = field(default_factory=dict)
    semiring: str = "real"

    def frames(self):
        return {
            name: pd.DataFrame(rows, columns=columns.split())
            for name, (columns, rows) in self.tables.items()
        }

    def _rows(self):
        for name, (columns, rows) in self.tables.items():
            yield from ((name, dict(zip(columns.split(), row, strict=True))) for row in rows)

    @cached_property
    def solvers(self):
        examples = sorted({row["example"] for _, row in self._rows() if "example" in row})
        return {
            example: Solver([*read_program(self.text), *self._facts(example)], self.semiring)
            for example in examples or [None]
        }

    def _facts(self, example):
        aggregators = {s.head[0]: s.aggregator for s in read_program(self.text)}
        for name, row in self._rows():
            value = row.pop("value", row.pop("weight", None))
            is_present = row.pop("example", example) == example
            if isinstance(value, bool):
                value = str(value).lower()
            default = "+=" if value is None or is_numeric(value) else ":="
            aggregator = "" if value is None else aggregators.get(name) or default
            body = [] if value is None else [value]
            # A relation stays known in an example that has none of its rows.
            yield Statement(
                (name, *row.values()), aggregator, body, [] if is_present else ["false"], None
            )

    def answer(self, query, example):
        """The value for each binding of the query's variables."""
        solver, pattern = self.solvers[example], as_tuple(read_term(query))
        wants_key = pattern[0] == "$key"
        pattern = as_tuple(pattern[1]) if wants_key else pattern
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(DEEPEST)
        try:
            table = solver.call(tuple(arg if is_known(arg, {}) else None for arg in pattern))
        finally:
            sys.setrecursionlimit(limit)
        rows = {}
        for item, entry in table.items():
            value = (
                solver.total(signature(item), entry.values) if entry.values[1:] else entry.values[0]
            )
            value = entry.key if wants_key else value
            if (env := match(pattern, item, {})) is not None and value is not None:
                rows[tuple(_shown(env[name]) for name in variables_in(pattern))] = _shown(value)
        return rows

    @cached_property
    def error(self):
        """Words of the error that some query must give, if any."""
        try:
            for example in self.solvers:
                for query in self.queries:
                    self.answer(query, example)
        except (Conflict, NegationCycle) as error:
            return ERRORS[type(error)]
        return None

    def differences(self, query, frame):
        """A line for each way in which `frame` is not the answer to the query."""
        names = variables_in(read_term(query))
        column = "value" if "value" in frame else "weight"
        lines = []
        for example in self.solvers:
            rows = frame[frame.example == example] if "example" in frame else frame
            records = rows.to_dict("records")
            found = {tuple(_plain(r[name]) for name in names): _plain(r[column]) for r in records}
            expected = self.answer(query, example)
            if len(found) < len(rows):
                lines.append("a row is repeated")
            if not (names or expected) and column == "weight" and _is_zero(found.get((), 0)):
                continue
            lines += [
                f"{query} {key} in example {example}: {found.get(key)!r}, not {expected.get(key)!r}"
                for key in {*found, *expected}
                if not _agree(found.get(key), expected.get(key))
            ]
        return lines

    def slopes(self, name, index):
        """The left and right differences of the sum of goals, in the weight of one row."""

        def total(change):
            columns, rows = self.tables[name]
            rows = [(*row[:-1], row[-1] + change * (i == index)) for i, row in enumerate(rows)]
            moved = replace(self, tables={**self.tables, name: (columns, rows)})
            return sum(moved.answer("goal", example).get((), 0) for example in moved.solvers)

        return (total(0) - total(-STEP)) / STEP, (total(STEP) - total(0)) / STEP

    def __str__(self):
        tables = [f"% {name}\n{frame.to_csv(index=False)}" for name, frame in self.frames().items()]
        return "\n".join([f"% semiring: {self.semiring}\n{self.text}", *tables])


def _shown(value):
    return show(value) if value == NIL or isinstance(value, tuple) else value


def _plain(cell):
    return str(cell).lower() if isinstance(cell, bool) else cell


def _is_zero(weight):
    return weight in (0, "false", math.inf) or (is_numeric(weight) and math.isnan(weight))


def _agree(found, expected):
    if is_numeric(found) and is_numeric(expected):
        return math.isclose(found, expected, rel_tol=1e-9, abs_tol=1e-9)
    return found == expected
