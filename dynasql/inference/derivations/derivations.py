"""The best derivations, samples, and the entropy and number of derivations, for every example."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dynasql.analysis.ruleset import Ruleset
from dynasql.engine.evaluation import Outcome
from dynasql.engine.extraction.forest import BROKEN, Extracted, Forest, Root
from dynasql.engine.extraction.wanted import Extraction, KBest, Samples
from dynasql.engine.fixpoint.convergence import EndlessError
from dynasql.engine.report import Report
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, raise_all, warn, warn_approximate
from dynasql.garbage import without_collecting
from dynasql.inference.binding import Bound, negative_weights
from dynasql.inference.derivations.derivation import tree_style
from dynasql.inference.derivations.derivation_rows import DerivationLayout
from dynasql.inference.derivations.drawer import Drawer
from dynasql.inference.derivations.enumeration import KBestEnumerator
from dynasql.inference.derivations.scorings import ranked_scoring, summed_scoring
from dynasql.inference.diagnosis import starvation, underived
from dynasql.inference.queries import Query, focused, has_values, with_answers
from dynasql.storage.export.listing import Listing
from dynasql.storage.export.results import Result, shown_value, sort_key
from dynasql.syntax.roles import DERIVED
from dynasql.syntax.tree import Item, Rule, companion, general_item
from dynasql.transforms.attaining import attaining_rules, hides_antecedents
from dynasql.transforms.derivation_copies import (
    Scoring,
    derivation_rules,
    entropy_rules,
    leaf_checks,
    log_rules,
    shown_rules,
)

_ENTROPY_COLUMNS = ("weight", "log_weight", "entropy", "derivations")

_MANY = 20_000_000
Row = tuple[Any, ...]


class Derivations:
    """Each method runs the inside pass again, in the semiring that it needs."""

    def __init__(
        self,
        bound: Bound,
        query: Query,
        settings: Settings,
        reports: list[Report],
        examples: Sequence[int] | None = None,
    ) -> None:
        if has_values(query.pattern.relation, bound.ruleset):
            message = f"the values of {query} are not weights of derivations"
            raise DynaError(message, query.pattern.place, "`why` shows where a value comes from")
        bound, query = focused(bound, query)
        self._bound = bound
        self._examples = examples
        self._query = query
        self._settings = replace(settings, search=False, agenda=None)
        self._reports = reports
        self._ruleset = replace(with_answers(bound.ruleset, [query]), priorities=())
        (self._answer,) = self._ruleset.outputs
        self.approximations: list[str] = []

    def best(self, count: int, form: str, items: str | None = None) -> Listing:
        _check_count("k", count)
        scoring = ranked_scoring(self._ruleset, self._query)
        layout = DerivationLayout.of(self._query, self._bound.checked, scoring, "rank", form, items)
        self._warn_of_many(count)
        shown = layout.wanted.pattern.name if layout.wanted else None
        copies, more = derivation_rules(self._ruleset, self._answer, scoring, shown), list[Rule]()
        if shown and hides_antecedents(self._ruleset, self._answer, scoring):
            if count == 1:
                copies, more = attaining_rules(self._ruleset, self._answer, shown)
                scoring = Scoring("cost=")
            else:
                hint = "they are shown only when a single best derivation is requested"
                warn(Problem("items inside min, max or other functions may be missing", hint=hint))
        blocks: dict[Row, list[Row]] = {}
        examples, zeros = self._examples, list[Root]()
        # Only where the best edges go round a cycle are those that tie with them needed.
        for ties in (False, True):
            unfinished: list[Root] = []
            for found, forest in self._forests(copies, more, KBest(count, ties), examples):
                ranking, drawer = KBestEnumerator(forest, ties), self._drawer(forest, scoring)
                rows_of = layout.rows(drawer)
                for root in found.roots:
                    if (best := ranking.best(root.node, count)) is None:
                        unfinished.append(root)
                        continue
                    zeros += [root] if drawer.score(best[0]) == -math.inf else []
                    # A table of items has no column that would show such a weight.
                    best = [each for each in best if not shown or drawer.score(each) > -math.inf]
                    self._add_block(blocks, root, list(map(rows_of, best)))
            if not unfinished:
                self._warn_of_zeros(zeros, bool(shown))
                return self._listing(blocks, "rank", layout)
            examples = sorted({root.place for root in unfinished if root.place is not None})
        raise DynaError("a best derivation goes through an item that was pruned after its use")

    def _warn_of_many(self, count: int) -> None:
        total = count * len(self._examples or self._bound.store.live_examples or [0])
        if total >= _MANY:
            message = (
                f"this asks for {total:,} derivations, which may take hours or fill the memory"
            )
            warn(Problem(message), is_caveat=True)

    def _warn_of_zeros(self, roots: Sequence[Root], are_left_out: bool) -> None:
        if roots:
            first = "" if roots[0].example is None else f" in example {roots[0].example}"
            others = f", and so for {len(roots) - 1:,} more" if len(roots) > 1 else ""
            result = "it has no rows" if are_left_out else "its best derivation is arbitrary"
            message = f"every derivation of {self._query}{first} has weight zero{others}: {result}"
            warn(
                Problem(message, hint="a trained model may need smoothing, as with --add 0.01"),
                is_caveat=True,
            )

    def sample(self, count: int, seed: int, form: str, items: str | None = None) -> Listing:
        _check_count("n", count)
        scoring = summed_scoring(self._ruleset, self._query, "sampling")
        layout = DerivationLayout.of(
            self._query, self._bound.checked, scoring, "sample", form, items
        )
        blocks: dict[Row, list[Row]] = {}
        self._warn_of_many(count)
        asked = Samples(seed, range(count))
        shown = layout.wanted.pattern.name if layout.wanted else None
        copies = derivation_rules(self._ruleset, self._answer, scoring, shown)
        for found, forest in self._forests(copies, (), asked, self._examples):
            if (forest.below == BROKEN).any():
                raise DynaError("a sample goes through an item that was pruned after its use")
            assert found.draws
            rows_of, spans = layout.rows(self._drawer(forest, scoring)), found.draws.spans
            picked = found.draws.edges.tolist()
            for root in found.roots:
                if (root, 0) in spans:
                    samples = (picked[spans[root, n]] for n in range(count))
                    self._add_block(blocks, root, list(map(rows_of, samples)))
                else:
                    where = "" if root.example is None else f" in example {root.example}"
                    warn(Problem(f"{self._query} has weight zero{where}, and so no samples"))
        return self._listing(blocks, "sample", layout)

    def entropy(self) -> Listing:
        self._query.checked(_ENTROPY_COLUMNS)
        whole = general_item(self._answer)
        total, entropy = companion(whole, DERIVED), companion(whole, "entropy")
        scoring = summed_scoring(self._ruleset, self._query, "entropy")
        copies = derivation_rules(self._ruleset, self._answer, scoring)
        ruleset = self._with(
            copies, [total, entropy], [*log_rules(copies), *entropy_rules(total, entropy)]
        )
        weights, entropies, *_ = self._run(ruleset, self._examples).results.values()
        store, titles = self._bound.store, self._query.titles
        rows = list(Result.of(store, weights, titles, {"entropy": entropies}).rows())
        keys = weights.per_example + len(titles)
        counts = self._counts(keys)
        columns = [*["example"] * weights.per_example, *titles, *_ENTROPY_COLUMNS]
        found = [
            (*row[:-1], max(row[-1], 0.0), None if counts is None else counts.get(row[:keys], 0))
            for row in rows
        ]
        return Listing(store, columns, found)

    def _counts(self, keys: int) -> dict[tuple[Any, ...], int] | None:
        copies = derivation_rules(self._ruleset, self._answer, Scoring("count="))
        ruleset = self._with(copies, [companion(general_item(self._answer), DERIVED)])
        try:
            (counts,) = self._run(ruleset, self._examples, with_note=False).results.values()
        except EndlessError as error:
            warn(Problem(f"derivations are not counted: {error.message}"))
            return None
        return {
            row[:keys]: row[keys]
            for row in Result.of(self._bound.store, counts, self._query.titles).rows()
        }

    def _with(
        self, copies: Sequence[Rule], outputs: Sequence[Item], more: Sequence[Rule] = ()
    ) -> Ruleset:
        ruleset, heads = self._ruleset, {rule.head.relation for rule in copies}
        prunes = [
            replace(prune, pattern=companion(prune.pattern, DERIVED)) for prune in ruleset.prunes
        ]
        checks = leaf_checks(ruleset, copies)
        ruleset = replace(
            ruleset,
            rules=(*ruleset.rules, *copies, *more, *checks),
            outputs=tuple(item.relation for item in (*outputs, *(rule.head for rule in checks))),
            prunes=(
                *ruleset.prunes,
                *(prune for prune in prunes if prune.pattern.relation in heads),
            ),
        )
        raise_all(
            list(negative_weights(ruleset, copies, "a derivation's weight must be zero or more"))
        )
        return ruleset

    def _run(
        self,
        ruleset: Ruleset,
        examples: Sequence[int] | None,
        extraction: Extraction | None = None,
        with_note: bool = True,
    ) -> Outcome:
        bound = self._bound
        outcome = bound.run(ruleset, self._settings, examples, extraction)
        self._reports.append(outcome.report)
        for reason in outcome.report.approximations:
            if reason not in self.approximations:
                self.approximations.append(reason)
                warn_approximate(reason)
        answer = outcome.results[ruleset.outputs[0]]
        if with_note and answer.per_example and examples is None:
            if note := underived(
                bound.store, answer, self._query.pattern, bound.ruleset, bound.inputs
            ):
                warn(note)
        elif with_note and not bound.store.count(answer):
            hint = starvation(self._ruleset, self._answer)
            warn(Problem(f"{self._query} has no derivation", hint=hint))
        return outcome

    def _forests(
        self,
        copies: Sequence[Rule],
        more: Sequence[Rule],
        extraction: Extraction,
        examples: Sequence[int] | None,
    ) -> Iterator[tuple[Extracted, Forest]]:
        """Each batch's, in turn."""
        more = [*more, *shown_rules(copies)]
        best = extraction.count if isinstance(extraction, KBest) else 0
        ruleset = self._with(copies, [copies[0].head], more).exploring(copies, best)
        with self._run(ruleset, examples, extraction) as outcome, without_collecting():
            for found in outcome.extracted:
                assert isinstance(found, Extracted)
                yield found, Forest(found, self._bound.store.dictionary)

    def _drawer(self, forest: Forest, scoring: Scoring) -> Drawer:
        return Drawer(forest, tree_style(self._bound.checked), scoring)

    def _add_block(
        self, blocks: dict[Row, list[Row]], root: Root, derivations: Sequence[Sequence[Row]]
    ) -> None:
        example = () if root.place is None else (root.example,)
        key = (*example, *map(shown_value, root.args))
        rows = [(*key, n, *row) for n, own in enumerate(derivations, 1) for row in own]
        # Text sorts beside a term that is spelled the same.
        blocks[(*map(sort_key, key), *(isinstance(a, str) for a in root.args))] = rows

    def _listing(
        self, blocks: Mapping[Row, list[Row]], counter: str, layout: DerivationLayout
    ) -> Listing:
        example = ["example"] if self._answer in self._ruleset.batched else []
        columns = [*example, *self._query.titles, counter, *layout.columns]
        rows = [row for key in sorted(blocks) for row in blocks[key]]
        return Listing(self._bound.store, columns, rows)


def _check_count(name: str, count: object) -> None:
    if not (hasattr(count, "__index__") and 0 < count.__index__() < 2**31):
        raise DynaError(f"{name} must be a whole number, 1 or more, not {count!r}")
