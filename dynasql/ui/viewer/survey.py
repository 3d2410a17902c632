"""Choosing the items of a page, and fetching their edges.

Probe rules are added to the program, such as

    view$span(I,K) += constit(X,I,K) * outside(X,I,K).

A probe's weightiest edges lead to the items that matter most, and its edges can be counted, so
the chart is ranked in SQL and only the chosen items ever reach Python.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dynasql.analysis.ruleset import Names
from dynasql.engine.extraction.inspection import Entry, Inspector
from dynasql.inference.derivations.derivation import Derivation
from dynasql.inference.derivations.why import inspected, is_fact
from dynasql.inference.queries import Query
from dynasql.lowering.facts import copy_rule
from dynasql.syntax.roles import helper_name
from dynasql.syntax.tree import Item, Relation, Rule, general_item, has
from dynasql.transforms.flatten import flatten
from dynasql.ui.viewer.contexts import Outsides
from dynasql.ui.viewer.spans import Span
from dynasql.ui.viewer.subject import Subject

MOST_CELLS = 8_000
_ITEMS_PER_CELL = 3
_MOST_WAVES = 12
_ALL = 2**31 - 1
_ROOT, _GOAL = Item(helper_name("view", "root")), Item(helper_name("view", "goal"))


class _Probe(NamedTuple):
    role: str
    relation: Relation
    span: Span | None = None


@dataclass
class Survey:
    # Probes are among them.
    entries: dict[int, Entry] = field(default_factory=dict)
    # The user's items on the page.
    nodes: list[int] = field(default_factory=list)
    totals: dict[Relation, int] = field(default_factory=dict)
    goal: Entry | None = None
    # For each span that has items, its probe. None if there are too many spans.
    cells: dict[tuple[Relation, Span], list[Entry] | None] = field(default_factory=dict)
    approximations: Sequence[str] = ()


class Surveyor:
    def __init__(self, subject: Subject, outsides: Outsides, items: int, edges: int) -> None:
        self._subject = subject
        self._outsides = outsides
        self._items = items
        self._edges = edges
        self._rules: list[Rule] = []
        # The names of the probes that the root reads.
        self._probes: dict[_Probe, str] = {}
        self._survey = Survey()

    def run(self, spans: Mapping[Relation, Sequence[Span]], best: Sequence[Derivation]) -> Survey:
        subject = self._subject
        if subject.goal:
            pattern = subject.goal.pattern
            rule = copy_rule(_GOAL, pattern, subject.bound.ruleset.aggregator(pattern.relation))
            self._rules += flatten([rule], Names(subject.bound.ruleset.rules))
            self._rules.append(Rule(_ROOT, ":-", (has(_GOAL),)))
        for relation in subject.relations:
            self._add_probes(relation, spans.get(relation, ()), best)
        bound, query = subject.with_rules(self._rules), Query(_ROOT)
        with inspected(bound, query, subject.examples, subject.settings) as (inspector, reasons):
            if inspector:
                self._look(inspector)
        self._survey.approximations = reasons
        return self._survey

    def _add_probes(
        self, relation: Relation, spans: Sequence[Span], best: Sequence[Derivation]
    ) -> None:
        item = general_item(relation)
        self._probe(_Probe("all", relation), Rule(_ROOT, ":-", (has(item),)))
        if relation not in self._subject.bound.ruleset.rules_for:
            return
        self._probe(_Probe("top", relation), self._ranking(_ROOT, item))
        for span in spans:
            cell = Item(
                helper_name("view", "cell", len(self._rules)), tuple(item.args[n] for n in span)
            )
            self._rules.append(self._ranking(cell, item))
            self._probe(_Probe("cells", relation, span), Rule(_ROOT, ":-", (has(cell),)))
        if rows := [(0, *p.args) for p in best if Relation(p.name, len(p.args)) == relation]:
            listed = self._subject.add_list(
                helper_name("view", "best", len(self._rules)), relation, rows
            )
            self._probe(_Probe("best", relation), Rule(_ROOT, ":-", (has(item), has(listed))))

    def _ranking(self, head: Item, item: Item) -> Rule:
        """Its edges are ranked by marginal where there is one, and otherwise by weight."""
        if outside := self._outsides.items.get(item.relation):
            return Rule(head, "+=" if self._outsides.is_best else "sum=", (item, outside))
        aggregator = self._subject.bound.ruleset.aggregator(item.relation)
        return copy_rule(head, item, aggregator if aggregator in ("+=", "max=", "min=") else ":-")

    def _probe(self, key: _Probe, rule: Rule) -> None:
        head = Item(self._probes.setdefault(key, helper_name("view", "probe", len(self._probes))))
        self._rules += [Rule(head, rule.aggregator, rule.body), Rule(_ROOT, ":-", (has(head),))]

    def _look(self, inspector: Inspector) -> None:
        self._inspector = inspector
        survey = self._survey = Survey(inspector.entries)
        entries, relations = survey.entries, self._subject.relations
        below = inspector.expand(inspector.expand(inspector.roots, 1), _ALL)
        by_name = {entries[node].relation.name: node for node in below}
        self._found = {key: by_name[name] for key, name in self._probes.items() if name in by_name}
        survey.totals = {relation: self._count(_Probe("all", relation)) for relation in relations}
        computed = [r for r in relations if r in self._subject.bound.ruleset.rules_for]
        goals = self._fetch([by_name[_GOAL.name]], self._edges) if _GOAL.name in by_name else []
        survey.goal = entries[by_name[_GOAL.name]] if goals else None
        in_cells = self._cells()
        if sum(survey.totals[relation] for relation in computed) <= self._items:
            self._inspector.expand(self._fetch(self._nodes("all", computed), _ALL), self._edges)
        else:
            in_best = self._fetch(self._nodes("best", computed), _ALL)
            self._unfold([*goals, *in_best], in_cells, computed)
        few = [r for r in relations if r not in computed and survey.totals[r] <= self._items]
        # A small relation beside a large one is still worth having whole.
        few += [r for r in computed if survey.totals[r] <= self._items // 10]
        self._fetch(self._nodes("all", few), _ALL)
        survey.nodes = [node for node, entry in entries.items() if entry.relation in survey.totals]

    def _unfold(self, first: list[int], in_cells: list[int], computed: list[Relation]) -> None:
        """The best derivation, then items of high rank, then whatever those lead to."""
        ranked = [r for r in computed if r in self._outsides.items] or computed
        total = sum(self._survey.totals[relation] for relation in ranked)
        top = [
            node
            for relation in ranked
            for node in self._fetch(
                self._nodes("top", [relation]),
                1 + self._items * self._survey.totals[relation] // (2 * total or 1),
            )
        ]
        # Weight alone says little of what the goal uses, so then its own antecedents come first.
        later = [*in_cells[: self._items // 2], *top]
        wave, room = first, max(self._items, len(first))
        if self._outsides.items:
            wave, later = [*first, *later], []
        for _ in range(_MOST_WAVES):
            wave = self._unexpanded(wave)[: max(0, room - len(later) // 2)]
            if not wave:
                break
            room -= len(wave)
            self._inspector.expand(wave, self._edges)
            wave = self._tails(wave)
        if rest := self._unexpanded([*later, *wave])[:room]:
            self._inspector.expand(rest, self._edges)

    def _cells(self) -> list[int]:
        """Fill the heat maps. Gives the first items of their cells."""
        found = []
        for key, node in self._found.items():
            if key.span and self._count(key) > MOST_CELLS:
                self._survey.cells[key.relation, key.span] = None
            elif key.span:
                cells = self._fetch([node], _ALL)
                found += self._fetch(cells, _ITEMS_PER_CELL)
                self._survey.cells[key.relation, key.span] = [
                    self._survey.entries[n] for n in cells
                ]
        return found

    def _nodes(self, role: str, relations: Iterable[Relation]) -> list[int]:
        keys = (_Probe(role, relation) for relation in relations)
        return [self._found[key] for key in keys if key in self._found]

    def _count(self, key: _Probe) -> int:
        if key not in self._found:
            return 0
        self._fetch([self._found[key]], 1)
        return self._survey.entries[self._found[key]].count or 0

    def _fetch(self, probes: Sequence[int], most: int) -> list[int]:
        """The items that the probes' first edges lead to, best first."""
        entries = [self._survey.entries[node] for node in probes]
        for entry in entries:
            entry.instances, entry.count = [], None
        if probes:
            self._inspector.expand(probes, most)
        return [tails[0] for tails in _by_rank(entries)]

    def _tails(self, nodes: Sequence[int]) -> list[int]:
        entries = [self._survey.entries[node] for node in nodes]
        return [tail for tails in _by_rank(entries) for tail in tails]

    def _unexpanded(self, nodes: Iterable[int]) -> list[int]:
        entries = self._survey.entries
        return [
            n for n in dict.fromkeys(nodes) if entries[n].is_computed and entries[n].count is None
        ]


def _by_rank(entries: Sequence[Entry]) -> list[Sequence[int]]:
    """The tails of every entry's first edge, then those of the second, and so on."""
    edges = [(n, each) for entry in entries for n, each in enumerate(entry.instances)]
    return [each.tails for _, each in sorted(edges, key=lambda e: e[0]) if not is_fact(each)]
