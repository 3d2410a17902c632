"""How a query's derivations are weighed. The ruleset's one output answers the query."""

from __future__ import annotations

from dynasql.analysis.ruleset import Ruleset
from dynasql.errors import DynaError
from dynasql.inference.queries import Query
from dynasql.semirings.algebra import Cycles
from dynasql.syntax.printer import show
from dynasql.syntax.tree import Item, Op, walk
from dynasql.transforms.derivation_copies import Scoring, adds_antecedents


def ranked_scoring(ruleset: Ruleset, query: Query) -> Scoring:
    (answer,) = ruleset.outputs
    aggregator, algebra = ruleset.aggregator(answer), ruleset.algebra(answer)
    if aggregator == "min=":
        return Scoring("cost=", additive=True)
    if aggregator == "max=" and adds_antecedents(ruleset, answer):
        return Scoring("cost=", additive=True, negated=True)
    if (algebra.is_sum or algebra.prefers > 0) and algebra.form.operators:
        return Scoring("best=")
    if algebra.cycles is Cycles.SELECT:
        return Scoring("cost=")
    if not algebra.is_weighted:
        return Scoring(":-")
    whose = f"the semiring {ruleset.semiring.name}" if aggregator == "+=" else aggregator
    hint = "ask for an item of +=, max=, min= or :-, under real, viterbi, tropical or boolean"
    raise DynaError(
        f"the derivations of {query} cannot be ranked under {whose}",
        hint=_about_ratio(ruleset, query) or hint,
    )


def summed_scoring(ruleset: Ruleset, query: Query, purpose: str) -> Scoring:
    (answer,) = ruleset.outputs
    if ruleset.aggregator(answer) != "+=" or not ruleset.semiring.algebra().form.operators:
        message = f"{purpose} needs an item of += under the semiring real or viterbi"
        raise DynaError(message, hint=_about_ratio(ruleset, query))
    return Scoring("mass=")


def _about_ratio(ruleset: Ruleset, query: Query) -> str:
    """A conditional model's goal is a ratio, and what its user wants is the denominator."""
    for rule in ruleset.rules_for.get(query.pattern.relation, ()):
        for node in walk(*rule.origin.body):
            if rule.aggregator == "=" and isinstance(node, Op) and node.name == "/":
                over, under = node.args
                if isinstance(under, Item) and ruleset.aggregator(under.relation) == "+=":
                    return (
                        f"{query} is the ratio of {show(over)} to {show(under)}:"
                        f" ask for the sum {show(under)}, as with --query {under.name}"
                    )
    return ""
