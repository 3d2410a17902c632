"""A program with its data: as the engine takes it, and as the evaluator solves it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from oracle.evaluator import evaluate
from oracle.functions import PYTHON, exported, to_python
from oracle.printer import show, show_program
from oracle.rules import NIL, Log, Op, dependencies, split_list, walk


@dataclass(frozen=True)
class Case:
    semiring: str
    rules: tuple
    facts: tuple = ()  # written in the text
    tables: dict = field(default_factory=dict)  # relation -> facts, given as a DataFrame
    polynomial: bool = True  # values come from the semiring's sums and products alone
    max_rounds: int = 120

    @property
    def text(self):
        return show_program(self.rules, self.facts)

    def frames(self, compound=None):
        """`compound(functor, arguments)` makes a compound term as the engine takes it."""
        return {name: _frame(name, facts, compound) for name, facts in self.tables.items()}

    def functions(self, compound):
        called = {node.op for rule in self.rules for node in walk(rule) if isinstance(node, Op)}
        return {name: exported(name, compound) for name in PYTHON if name in called}

    @property
    def all_facts(self):
        return [*self.facts, *(fact for facts in self.tables.values() for fact in facts)]

    @property
    def examples(self):
        """`[None]` where no table has an `example` column."""
        return sorted({fact.example for fact in self.all_facts} - {None}) or [None]

    @property
    def aggregators(self):
        return {rule.head.relation: rule.aggregator for rule in self.rules}

    def depends_on_example(self, relation):
        varying = {fact.item.relation for fact in self.all_facts if fact.example is not None}
        return bool(varying & dependencies(self.rules)[relation])

    @cached_property
    def models(self):
        """The evaluator's answer for each example."""
        return {
            example: evaluate(
                self.rules,
                [fact for fact in self.all_facts if fact.example in (None, example)],
                self.semiring,
                self.max_rounds,
            )
            for example in self.examples
        }

    @property
    def rounds(self):
        return max(model.rounds for model in self.models.values())

    def reweighted(self, weigh):
        """The same case, with `weigh(fact)` for the weight of each fact."""

        def change(facts):
            return tuple(replace(fact, weight=weigh(fact)) for fact in facts)

        tables = {relation: change(facts) for relation, facts in self.tables.items()}
        return replace(self, facts=change(self.facts), tables=tables)

    @cached_property
    def majorant(self):
        """The same case with every weight positive.

        Where it converges, no zero or cancellation hides a divergent cycle; and its values are
        the scale of the rounding errors in the original's.
        """
        if not self.polynomial or self.semiring not in ("real", "viterbi", "count"):
            return self
        positive = self.reweighted(lambda fact: _positive(fact.weight))
        rules = tuple(replace(rule, body=_positive(rule.body)) for rule in self.rules)
        unchanged = rules == self.rules and positive.all_facts == self.all_facts
        return self if unchanged else replace(positive, rules=rules)

    def __str__(self):
        tables = [
            f"% {relation}\n{frame.to_csv(index=False)}"
            for relation, frame in self.frames(lambda functor, args: show((functor, *args))).items()
        ]
        return "\n".join([f"% semiring: {self.semiring}\n{self.text}", *tables])


def _positive(node):
    if isinstance(node, Op):
        return Op(node.op, tuple(map(_positive, node.args)))
    return abs(node) or 0.001 if isinstance(node, int | float) else node


def cell(term):
    """A term as a typed column holds it, or None where it cannot: only lists of text may nest."""
    if term != NIL and not isinstance(term, tuple):
        return term
    elements, tail = split_list(term)
    flat = all(isinstance(element, str) and element != NIL for element in elements)
    return elements if flat and tail == NIL else None


def _held(term, compound):
    value = to_python(term, compound)
    return list(value) if type(value) is tuple else value


def _frame(relation, facts, compound):
    arity = int(relation.rpartition("/")[2])
    if not facts:
        return pd.DataFrame(columns=[*(f"c{i}" for i in range(arity)), "weight"])
    rows = [[_held(term, compound) for term in fact.item.args] for fact in facts]
    columns = {f"c{i}": [row[i] for row in rows] for i in range(arity)}
    if facts[0].example is not None:
        columns["example"] = [fact.example for fact in facts]
    if isinstance(facts[0].weight, Log):
        columns["log_weight"] = [fact.weight.value for fact in facts]
    elif facts[0].weight is not None:
        columns["weight"] = [float(fact.weight) for fact in facts]
    return pd.DataFrame(columns)
