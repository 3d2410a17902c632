"""What a query should return, and how a result differs from that."""

import math
from collections import defaultdict
from decimal import Decimal, localcontext

from oracle.printer import show
from oracle.rules import ANY, NIL, Item, Log, Var, variables_in
from oracle.unification import unify
from oracle.values import WIDE, algebra

TOLERANCE = Decimal("1e-9")
SMALLEST, LARGEST = Decimal("1e-300"), Decimal("1e300")
LEAST_LOG = -2e18  # of a decimal


def whole(relation):
    """The pattern that asks for every item of a relation."""
    name, _, arity = relation.rpartition("/")
    return Item(name, tuple(Var(f"A{i}") for i in range(int(arity))))


def draw_pattern(rng, case):
    """A pattern with constants, `_`, structure or repeated variables, most often with a match."""
    relation = rng.choice(list(case.aggregators))
    rows = [args for model in case.models.values() for args in model.values[relation]]
    if not rows:
        return whole(relation)
    first = rng.choice(rows)
    second = rng.choice(rows) if rng.random() < 0.3 else first
    seen = []

    def generalise(term):
        roll = rng.random()
        if isinstance(term, tuple) and roll < 0.4:
            return (term[0], *map(generalise, term[1:]))
        if roll < 0.5:
            return term
        # Summing out the values of an `=` relation would be a conflict.
        if roll < 0.7 and case.aggregators[relation] != "=":
            return ANY
        if term in seen and rng.random() < 0.5:
            return Var(f"A{seen.index(term)}")
        seen.append(term)
        return Var(f"A{len(seen) - 1}")

    args = tuple(generalise(rng.choice(pair)) for pair in zip(first, second, strict=True))
    return Item(whole(relation).name, args)


def key_columns(case, pattern):
    example = ["example"] if case.depends_on_example(pattern.relation) else []
    return example + variables_in(pattern)


def expected_rows(case, pattern):
    """The weight for each tuple of `key_columns`."""
    ring = algebra(case.aggregators[pattern.relation], case.semiring)
    names = variables_in(pattern)
    varies = case.depends_on_example(pattern.relation)
    groups = defaultdict(list)
    for example in case.examples if varies else case.examples[:1]:
        prefix = (example,) if varies else ()
        if not names:
            groups[prefix] = []
        for args, value in case.models[example].values[pattern.relation].items():
            env = unify(("", *pattern.args), ("", *args), {})
            if env is not None:
                groups[prefix + tuple(_shown(env[name]) for name in names)].append(value)
    return {key: ring.plus(values) if values else ring.zero for key, values in groups.items()}


def _shown(term):
    return show(term) if term == NIL or isinstance(term, tuple) else term


def differences(case, pattern, frame):
    """A line for each way in which `frame` is not the answer to the query."""
    with localcontext(WIDE):
        return _differences(case, pattern, frame)


def _differences(case, pattern, frame):
    keys = key_columns(case, pattern)
    logged = case.semiring in ("real", "viterbi") and case.aggregators[pattern.relation] == "+="
    columns = [*keys, "weight", "log_weight"] if logged else [*keys, "weight"]
    if [name for name in frame.columns if logged or name != "log_weight"] != columns:
        return [f"columns {list(frame.columns)}, expected {columns}"]

    expected = expected_rows(case, pattern)
    scales = expected_rows(case.majorant, pattern)
    has_logs = any(isinstance(fact.weight, Log) for fact in case.all_facts)
    rows = {tuple(row[name] for name in keys): row for row in frame.to_dict("records")}
    lines = ["a row is repeated"] if len(rows) < len(frame) else []
    lines += [f"{key}: unexpected" for key in rows if key not in expected]
    for key, value in expected.items():
        if key not in rows:
            lines.append(f"{key}: missing, expected {value}")
            continue
        row = rows[key]
        # Without a majorant the size of what cancelled is unknown, but it is modest.
        scale = scales[key] if case.polynomial else 1 + abs(value)
        if has_logs and logged and value < SMALLEST:
            if row["weight"] > SMALLEST or not _logs_agree(row["log_weight"], value):
                lines.append(f"{key}: log_weight {row['log_weight']}, expected {value.ln()}")
        elif not _agrees(row["weight"], value, scale):
            lines.append(f"{key}: weight {row['weight']!r}, expected {value}")
        elif logged and not _near(Decimal(row["log_weight"]).exp(), abs(value), scale):
            lines.append(f"{key}: log_weight {row['log_weight']}, expected {abs(value).ln()}")
    return lines


def _logs_agree(found, value):
    """A logarithm is a double too, so a huge one holds few digits of its weight, or none."""
    if value.ln() < LEAST_LOG:
        return found < LEAST_LOG
    return math.isclose(found, value.ln(), rel_tol=1e-13, abs_tol=TOLERANCE)


def _agrees(found, value, scale):
    if not isinstance(value, Decimal):
        return type(found) is type(value) and found == value
    if value.is_nan():
        return math.isnan(found)
    if value.is_infinite() or abs(value) > LARGEST:
        return math.isclose(found, float(value), rel_tol=TOLERANCE)
    return scale > LARGEST or _near(Decimal(found), value, max(abs(scale), SMALLEST))


def _near(found, value, scale):
    return found.is_finite() and abs(found - value) <= TOLERANCE * scale
