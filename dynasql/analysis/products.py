"""Which relations kernels can compute: those whose rules are products, in or beside a recursion
that has a rank."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.cell_prunes import can_sweep_prunes
from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.ranks import corpus_rankings
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.variable_order import Assignment, binding_order
from dynasql.semirings.algebra import Algebra, Kernel
from dynasql.syntax.printer import show
from dynasql.syntax.tree import (
    Call,
    Const,
    Has,
    Item,
    Match,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    has,
    items,
    variables,
    walk,
)

# The instances of so many steps would take gigabytes.
_WIDEST_COMPUTED = 100_000_000

Component = tuple[Relation, ...]
_NEVER_FAIL = frozenset({"+", "-", "neg", "abs", "min", "max"})


@dataclass(frozen=True)
class Product:
    """A body as items to multiply by, items to divide by, and the factors that are neither.

    Under `min=` and `max=`, to multiply is to add.
    """

    factors: tuple[Item, ...]
    divisors: tuple[Item, ...]
    others: tuple[Node, ...]


def adds(algebra: Algebra) -> bool:
    """Whether the product of its kernel is written `+`."""
    return algebra.arithmetic and algebra.kernel is not None and algebra.kernel.adds


def as_product(rule: Rule, algebra: Algebra) -> Product:
    whole = Op("*", rule.factors) if len(rule.factors) != 1 else rule.factors[0]
    if adds(algebra):
        parts = list(_summands(whole if rule.factors else Const(1)))
    else:
        # The parts of a quotient under `*=` would be multiplied in separately.
        parts = list(_factors(whole, divides=algebra.arithmetic and not algebra.is_product))
    divisors = [part for part in parts if _divisor(part)]
    return Product(
        tuple(part for part in parts if isinstance(part, Item)),
        tuple(item for part in divisors for item in items(part)),
        tuple(part for part in parts if not isinstance(part, Item) and part not in divisors),
    )


def _divisor(node: Node) -> bool:
    is_quotient = isinstance(node, Op) and node.name == "/" and node.args[0] == Const(1)
    return is_quotient and isinstance(node, Op) and isinstance(node.args[1], Item)


def _factors(node: Node, divides: bool) -> Iterator[Node]:
    if isinstance(node, Op) and node.name == "*":
        for arg in node.args:
            yield from _factors(arg, divides)
    elif divides and isinstance(node, Op) and node.name == "/" and items(node.args[0]):
        yield from _factors(node.args[0], divides)
        yield node.with_args([Const(1), node.args[1]])
    elif divides and isinstance(node, Op) and node.name == "neg" and items(node):
        yield from (Const(-1), *_factors(node.args[0], divides))
    else:
        yield node


def _summands(node: Node) -> Iterator[Node]:
    if isinstance(node, Op) and node.name == "+":
        for arg in node.args:
            yield from _summands(arg)
    elif isinstance(node, Op) and node.name == "-" and items(node.args[0]):
        yield from (*_summands(node.args[0]), Op("neg", node.args[1:], place=node.place))
    else:
        yield node


def value_tests(rule: Rule) -> list[Node]:
    return [part for part in rule.body if isinstance(part, Test) and items(part)]


def guards(part: Node, rule: Rule, unfinished: Collection[Relation]) -> list[Node] | None:
    """The conditions that give a part of the body its variables, if it is taken out of its rule.
    None if only the `unfinished` relations can."""
    found: list[Node] = []
    atoms = [has(item) for item in rule.positive_items if item.relation not in unfinished]
    for variable in variables(part):
        if variable not in binding_order(rule.derive(body=[part, *found]))[1]:
            found += [atom for atom in atoms if variable in variables(atom)][:1]
    is_bound = binding_order(rule.derive(body=[part, *found]))[1] >= set(variables(part))
    return found if is_bound else None


def operand_relations(rule: Rule, algebra: Algebra) -> set[Relation]:
    """The relations that a rule could read within a sweep, as SQL need not see their items."""
    product = as_product(rule, algebra)
    negated = [part for part in rule.body if isinstance(part, Not)]
    hidden = items(*product.others, *value_tests(rule), *negated)
    if algebra.is_product:
        hidden += product.divisors
    return set(rule.relations_read) - {item.relation for item in hidden}


def may_fail(node: Node) -> bool:
    """A join of cells alone also meets instances that the whole rule does not have."""
    if not isinstance(node, Op) or node.name in _NEVER_FAIL:
        return False
    constants = [arg for arg in node.args if isinstance(arg, Const) and arg.value]
    return not (
        (node.name == "*" and constants)
        or (node.name in ("//", "mod") and node.args[1] in constants)
    )


def _examples_make_terms(ruleset: Ruleset) -> bool:
    rules = (rule for rule in ruleset.rules if rule.head.relation in ruleset.batched)
    nodes = (node for rule in rules for node in walk(*rule.body))
    return any(isinstance(n, Call) or (isinstance(n, Match) and n.builds) for n in nodes)


def _rule_obstacle(rule: Rule, component: Component, ruleset: Ruleset) -> str | None:
    algebra = ruleset.algebra(rule.head.relation)
    product, tests = as_product(rule, algebra), value_tests(rule)
    if any(isinstance(node, Call) for node in walk(*rule.body)):
        return "a rule calls a function"
    if any(isinstance(part, Match) and part.builds for part in rule.body):
        return "a rule builds terms"
    if any(isinstance(part, Match) for part in rule.body) and ruleset.analysed(
        _examples_make_terms
    ):
        # Labels are joined once, before any example has made its terms.
        return "a rule matches terms, and the examples' rules build more"
    if any(item.relation in component for item in items(*tests)):
        return "a rule tests its values"
    if any(item.relation in component for item in items(*product.others, *product.divisors)):
        return "a rule is not a product of its items"
    if any(map(may_fail, walk(*(p for p in rule.conditions if p not in tests)))):
        return "a condition has arithmetic that may fail"
    unfinished = operand_relations(rule, algebra) & ruleset.rules_for.keys()
    for part in (*product.others, *tests):
        if guards(part, rule, unfinished) is None:
            return f"{show(part)} needs the arguments of computed items"
    read = items(*rule.factors, *tests)
    if any(read.count(item) > 1 and _is_repeated(item, ruleset) for item in read):
        return "a rule uses the weight of a repeated fact twice"
    if any(_is_repeated(item, ruleset) for item in items(*tests)):
        return "a rule tests the weights of repeated facts"
    return None


def _is_repeated(item: Item, ruleset: Ruleset) -> bool:
    return item.relation in ruleset.inputs and not ruleset.inputs[item.relation].unique


def _obstacle(component: Component, ruleset: Ruleset) -> str | None:
    if not can_sweep_prunes(component, ruleset):
        return "its pruning cannot be done one cell at a time"
    if ruleset.pooled.intersection(component):
        return "it is summed over examples"
    found = (_rule_obstacle(rule, component, ruleset) for rule in ruleset.rules_of(component))
    return next(filter(None, found), None)


def algebra_of(component: Component, ruleset: Ruleset, wide: bool = False) -> Algebra:
    """Truth values go along with any other algebra."""
    algebras = [ruleset.algebra(relation, wide) for relation in component]
    return min(algebras, key=lambda algebra: algebra.kernel is Kernel.TRUTH)


def _are_alike(one: Algebra, other: Algebra) -> bool:
    return (one.kernel, one.form, one.nonnegative) == (other.kernel, other.form, other.nonnegative)


def recursion_obstacle(component: Component, ruleset: Ruleset) -> str | None:
    """Why kernels cannot sweep a recursion, or None if they can."""
    algebra = algebra_of(component, ruleset)
    valued = [a for a in map(ruleset.algebra, component) if a.kernel is not Kernel.TRUTH]
    if algebra.kernel is None:
        return "kernels do not support its aggregator or semiring"
    if not all(_are_alike(algebra, other) for other in valued):
        return "it mixes aggregators"
    if reason := _obstacle(component, ruleset):
        return reason
    if component[0] not in ruleset.analysed(corpus_rankings):
        return "the bounds on its integers give it no rank"
    if not all(_is_bounded(rule, ruleset) for rule in ruleset.rules_of(component)):
        return "it computes arguments whose range is too wide to hold"
    return None


def _is_bounded(rule: Rule, ruleset: Ruleset) -> bool:
    zone = ruleset.analysed(corpus_bounds).variables(rule)
    computed = [step.variable for step in binding_order(rule)[0] if isinstance(step, Assignment)]
    is_recursive = set(rule.relations_read) & set(ruleset.component_of[rule.head.relation])
    intervals = (zone.interval(v.name) for v in computed if zone and v in rule.head.args)
    return not is_recursive or all(high - low < _WIDEST_COMPUTED for low, high in intervals)


def _can_join(relation: Relation, algebra: Algebra, ruleset: Ruleset) -> bool:
    """Whether a relation that is not recursive can be swept with a recursion of this algebra."""
    own, rules = ruleset.algebra(relation), ruleset.rules_for[relation]
    if _obstacle((relation,), ruleset):
        return False
    if own.kernel or not (algebra.kernel and algebra.kernel.multiplies and own.arithmetic):
        return _are_alike(own, algebra)
    products = [as_product(rule, own) for rule in rules]
    if own.single_valued:
        # With one instance for each item, `=` is a sum.
        read = rules[0].positive_items
        is_one_to_one = set(variables(*read)) <= set(rules[0].head.args)
        return len(rules) == 1 and is_one_to_one and not any(_is_repeated(i, ruleset) for i in read)
    return all(len(p.factors) + len(p.divisors) + bool(p.others) <= 1 for p in products)


def grow_regions(recursions: Sequence[Component], ruleset: Ruleset) -> list[list[Relation]]:
    """Each of the recursions, with the products around it and any like recursions among those.

    Nothing that a region reads may depend on that region.
    """
    readers: dict[Relation, list[Relation]] = {}
    for relation, read in ruleset.dependencies.items():
        for antecedent in read:
            readers.setdefault(antecedent, []).append(relation)
    regions: list[list[Relation]] = []
    for recursion in recursions:
        if any(recursion[0] in region for region in regions):
            continue
        algebra, region = algebra_of(recursion, ruleset), list(recursion)
        is_batched = recursion[0] in ruleset.batched
        regions.append(region)
        # One that is refused is tried again, since what lay between may have joined meanwhile.
        size = 0
        while size < len(region):
            size = len(region)
            around = (
                r for own in region for r in (*ruleset.dependencies[own], *readers.get(own, ()))
            )
            for other in dict.fromkeys(ruleset.component_of.get(r, ()) for r in list(around)):
                if not other or any(other[0] in each for each in regions):
                    continue
                if ruleset.is_recursive(other):
                    fits = other in recursions and _are_alike(algebra_of(other, ruleset), algebra)
                else:
                    fits = _can_join(other[0], algebra, ruleset)
                fits &= (other[0] in ruleset.batched) == is_batched
                if fits and _is_closed([*region, *other], regions[:-1], ruleset):
                    region += other
    return regions


def _is_closed(
    members: Sequence[Relation], others: Sequence[Sequence[Relation]], ruleset: Ruleset
) -> bool:
    """Whether these relations reach each other only as operands, and never by way of SQL."""
    inside, outside = set(members), set()
    for rule in ruleset.rules_of(members):
        operands = operand_relations(rule, ruleset.algebra(rule.head.relation))
        outside |= set(rule.relations_read) - (operands & inside)
    together = {r: [*ruleset.dependencies[r], *other] for other in others for r in other}
    dependencies = {**ruleset.dependencies, **together}
    return inside.isdisjoint(reachable(dependencies, outside))


def parts_of(rule: Rule) -> tuple[Node, ...]:
    """The items and conditions of a rule that is a plain product."""
    return (*rule.valued_items, *rule.conditions)


def product_rule(like: Rule, head: Item, parts: Sequence[Node], ruleset: Ruleset) -> Rule:
    """The inverse of `parts_of`, under the aggregator of another rule."""
    algebra = ruleset.semiring.algebra(like.aggregator)
    factors = [part for part in parts if isinstance(part, Item)]
    conditions = [part for part in parts if not isinstance(part, Item)]
    if not adds(algebra) or len(factors) == 1:
        return like.derive(head, [*factors, *conditions])
    return like.derive(head, [Op("+", tuple(factors)) if factors else Const(0), *conditions])


def is_operand(
    part: Node, labels: Collection[Node], swept: Collection[Relation], ruleset: Ruleset
) -> bool:
    """Whether a part of a swept rule is a vector in the chart, and not only a condition on the
    cells or on the labels."""
    if not isinstance(part, Has):
        return isinstance(part, Item)
    return part.item.relation in swept or is_mixed(part.item, labels, ruleset)


def is_mixed(item: Item, labels: Collection[Node], ruleset: Ruleset) -> bool:
    """Whether the labels that it allows differ from cell to cell, or from example to example."""
    own = variables(item)
    has_cells = item.relation in ruleset.batched or any(v not in labels for v in own)
    return has_cells and any(variable in labels for variable in own)
