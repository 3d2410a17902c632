"""What can be found wrong with a program before any data is seen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence, Set

from dynasql.analysis.dependency_graphs import strong_components
from dynasql.analysis.ruleset import dependencies, is_helper
from dynasql.analysis.variable_order import binding_order
from dynasql.errors import Problem, near_miss
from dynasql.semirings.algebra import Cycles
from dynasql.semirings.semiring import COLLECT, TRUTH, Semiring
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.names import DERIVED_AGGREGATORS, LEAST
from dynasql.syntax.source import Fact
from dynasql.syntax.terms import is_number
from dynasql.syntax.tree import (
    Call,
    Const,
    Has,
    InstanceKey,
    Item,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    Var,
    by_head,
    items,
    variables,
    walk,
)


def unbound_variables(
    rule: Rule, bound: Set[Var] | None = None, at_caller: str = ""
) -> Iterator[Problem]:
    """Takes a flat rule. Only `_` may stay unbound, and only under `not`."""
    bound = binding_order(rule)[1] if bound is None else bound
    written = variables(rule.origin.head, *rule.origin.body)
    in_head = variables(rule.origin.head)
    negated = variables(*(part for part in rule.body if isinstance(part, Not)))
    for variable in variables(rule.head, *rule.body):
        if variable in bound or variable not in written:
            continue
        if variable.anonymous and variable in negated:
            continue
        name = "_" if variable.anonymous else variable.name
        guess = near_miss(name, [other.name for other in written if other in bound])
        hint = f"did you mean {guess}? " if guess else ""
        if variable in in_head:
            message = f"the head's variable {name} is not bound by the body"
            hint += f"{at_caller}; or " if at_caller else ""
            hint += f'use it in an item of the body or, if it is text, quote it: "{name}"'
        elif variable in negated:
            message = f"{name} appears only under `not`"
            hint += "bind it with another item, or write _ to match anything"
        else:
            message = f"{name} has no value here"
            hint += "a variable gets its values from an item of the body, or from `is`"
        yield Problem(message, variable.place, hint)


def idle_head_variables(rules: Sequence[Rule]) -> Iterator[Problem]:
    """Takes flat rules. A query could give such a variable a value. But where no rule reads the
    relation, and none of its own uses that argument, the variable is surely a slip."""
    read = {relation for rule in rules for relation in rule.relations_read}
    for relation, own in by_head(r for r in rules if r.head.relation not in read).items():
        if is_helper(relation) or any(rule.origin.aggregator == ":=" for rule in own):
            continue
        idle: dict[int, list[Rule]] = {}
        used = set()
        for rule in own:
            bound, uses = binding_order(rule)[1], Counter(walk(rule.head, *rule.body))
            for n, arg in enumerate(rule.head.args):
                if isinstance(arg, Var) and arg not in bound and uses[arg] > 1:
                    used.add(n)
                elif isinstance(arg, Var) and arg not in bound and not arg.name.startswith("_"):
                    idle.setdefault(n, []).append(rule)
        for rule in (rule for n, found in idle.items() if n not in used for rule in found):
            yield from unbound_variables(rule)


def lone_variables(rules: Sequence[Rule]) -> Iterator[Problem]:
    """Takes the rules as written. A variable used once is summed out, and often a slip."""
    seen = set()
    recursive = {rule.head.relation for rule in rules if rule.head.relation in rule.relations_read}
    for rule in rules:
        uses = Counter(node for node in walk(rule.head, *rule.body) if isinstance(node, Var))
        if rule.aggregator in ("argmax=", "argmin="):
            uses.update(variables(*rule.factors))
        if rule.head.relation in recursive and not items(*rule.body):
            # A base case, such as `best(0,W) = 0`, holds for whatever it is asked.
            uses.update(variables(rule.head))
        for variable, count in uses.items():
            if count == 1 and not variable.name.startswith("_") and variable.place not in seen:
                seen.add(variable.place)
                hint = f"if that is meant, write _ or _{variable.name}"
                yield Problem(f"{variable.name} is used only once", variable.place, hint)


def numbers_read_as_one(rules: Sequence[Rule], semiring: Semiring) -> Iterator[Problem]:
    """A number in a body that counts or finds derivations looks like a factor, and is not."""
    numeric = {rule.head.relation for rule in rules if rule.aggregator not in ("+=", ":-")}
    counts = semiring.algebra().cycles is Cycles.COUNT
    for rule in rules if counts or semiring.algebra() is TRUTH else ():
        for factor in rule.factors if rule.aggregator == "+=" else ():
            is_whole = (
                isinstance(factor, Const) and isinstance(factor.value, int) and factor.value > 1
            )
            is_computed = isinstance(factor, Item) and factor.relation in numeric
            if is_computed or (counts and (is_whole or isinstance(factor, Var))):
                message = f"under {semiring.name}, this factor is treated as one unless it is zero"
                hint = (
                    "to multiply by it, use the semiring real;"
                    " to ask if it has a value, write ? before it"
                )
                yield Problem(message, factor.place, hint)


def counted_matches(rules: Sequence[Rule], semiring: Semiring) -> Iterator[Problem]:
    """`?edge(X,_)` looks like one test, but gives an instance for each edge."""
    for rule in rules:
        if rule.aggregator in DERIVED_AGGREGATORS:
            continue
        algebra = semiring.algebra(rule.aggregator)
        for part in () if algebra.idempotent or algebra.single_valued else rule.body:
            if not isinstance(part, Has) or isinstance(part.item.name, NamedColumns):
                continue
            if any(variable.anonymous for variable in variables(part)):
                hint = (
                    "if that is meant, replace _ with _Each; to count once,"
                    " test a relation defined with :-"
                )
                yield Problem(
                    "the rule counts once for each match of this condition", part.place, hint
                )


def mixed_aggregators(rules: Sequence[Rule], facts: Sequence[Fact]) -> Iterator[Problem]:
    clauses = [(rule.head, rule.aggregator) for rule in rules]
    clauses += [(f.item, f.aggregator) for f in facts if f.aggregator not in (None, "=")]
    first: dict[Relation, tuple[str, int]] = {}
    for head, aggregator in clauses:
        line = head.place.line if head.place else 0
        expected, where = first.setdefault(head.relation, (aggregator, line))
        if aggregator != expected:
            yield Problem(
                f"{head.relation} has {aggregator} here, but {expected} on line {where}",
                head.place,
                "a relation has one aggregator",
            )


def misplaced_keys(rules: Sequence[Rule], semiring: Semiring) -> Iterator[Problem]:
    selecting = {"min=", "max=", "argmin=", "argmax="}
    if semiring.algebra().cycles is Cycles.SELECT:
        selecting.add("+=")
    for rule in rules:
        for part in rule.body:
            if isinstance(part, InstanceKey) and rule.aggregator not in selecting:
                message = (
                    "a key comes from the best instance,"
                    f" but under {rule.aggregator} no instance is the best"
                )
                yield Problem(
                    message, part.place, "use min= or max=; or += under viterbi or tropical"
                )


def negation_in_cycles(rules: Sequence[Rule]) -> Iterator[Problem]:
    """Those that no data could make well founded. The others are checked as they run."""
    components = strong_components(dependencies(rules))
    component_of = {relation: members for members in components for relation in members}
    for rule in rules:
        own = component_of[rule.head.relation]
        for part in rule.body:
            if not (isinstance(part, Not) and part.item.relation in own):
                continue
            if part.item == rule.head or not any(relation.arity for relation in own):
                yield Problem(
                    f"{rule.head.relation} depends on itself through `not {part.item.name}`",
                    part.place,
                    "a negated item must be settled before the items that depend on it",
                )


def misplaced_values(rule: Rule, semiring: Semiring) -> Iterator[Problem]:
    """Text where a number must be, and arithmetic that the semiring does not have."""
    takes_any = rule.aggregator in ("=", LEAST, COLLECT) and len(rule.factors) == 1
    operands = [a for n in walk(*rule.body) if isinstance(n, Op) for a in n.args]
    for node in (*(() if takes_any else rule.factors), *operands):
        if not (is_number(node) or isinstance(node, Var | Op | Call | Item)):
            hint = "an item's name is written without quotes; for text, use = or :="
            yield Problem("a value must be a number or an item", node.place, hint)
    if rule.aggregator in (LEAST, COLLECT):
        return
    algebra = semiring.algebra(rule.aggregator)
    outside: list[Node] = [part for part in rule.body if isinstance(part, Test)]
    outside.append(rule.head)
    for leaf in semiring_operands(rule.factors):
        if isinstance(leaf, Op) and items(leaf) and not algebra.form.operators:
            yield Problem(
                f"under the semiring {semiring.name}, a += body can only use * and +",
                leaf.place,
                "compute this in a rule of its own, with = as its aggregator",
            )
        is_value = isinstance(leaf, Call) and rule.aggregator == "+="
        outside.extend(leaf.args if is_value and isinstance(leaf, Call) else [leaf])
    for node in walk(*outside):
        if isinstance(node, Call) and node.name in semiring.constructors:
            yield Problem(f"{node.name} can only be a factor of a += body", node.place)


def semiring_operands(factors: Sequence[Node]) -> Iterator[Node]:
    """What is left when products and sums are taken apart."""
    for node in factors:
        if isinstance(node, Op) and node.name in ("+", "*"):
            yield from semiring_operands(node.args)
        else:
            yield node
