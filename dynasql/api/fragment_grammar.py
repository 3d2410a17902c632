"""`dynasql.FragmentGrammar`."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from random import Random
from typing import Any, Self

import pandas as pd

from dynasql.api.readers import as_frames
from dynasql.display.markup import tree_html
from dynasql.display.progress import Progress
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, counted
from dynasql.formats import grammar_tables
from dynasql.fragments import findings, generation, stored
from dynasql.fragments.base import build, names_of
from dynasql.fragments.base_sources import as_rules
from dynasql.fragments.chain import Chain, TraceRow
from dynasql.fragments.observations import as_data, report_failures, rules_of
from dynasql.fragments.sampler_options import SamplerOptions, check_whole
from dynasql.fragments.structures import Seating, brackets


class Analysis:
    """A tree, its division into fragments, and their seats in a `FragmentGrammar`'s restaurants."""

    def __init__(self, chain: Chain, seating: Seating) -> None:
        self._chain = chain
        self._seating = seating
        self._marked = [table.fragment for table in seating]

    @property
    def tree(self) -> str:
        """The whole tree, in brackets."""
        return brackets(self._chain.base, self._marked, True)

    @property
    def fragments(self) -> list[str]:
        """The outermost fragments, in brackets and in prefix order."""
        return [brackets(self._chain.base, [fragment], False) for fragment in self._marked]

    def __repr__(self) -> str:
        return f"<Analysis: {' + '.join(self.fragments)}>"

    def _repr_html_(self) -> str:
        return tree_html(findings.picture(self._chain.base, self._marked, True))


class _Html(str):
    def _repr_html_(self) -> str:
        return str(self)


class FragmentGrammar:
    """A fragment grammar, an adaptor grammar or a Dirichlet PCFG, with the analyses it has seen.

    Each nonterminal has a Pitman-Yor restaurant, whose tables serve fragments of trees. A new model
    has seen no data.

    Args:
        rules: Pairs of a parent and its children, lines in py-cfg's format, or the `pathlib.Path`
            of a grammar file. A symbol is a word if it is never a parent.
        starts: The start symbols, which are equally likely. The default is the first parent.
        discount: The discount of each restaurant. At 1, no fragment is stored.
        concentration: The concentration of each restaurant.
        pseudocount: The Dirichlet pseudocount of each rule.
        expand_pseudocount: The pseudocount for continuing a fragment at a nonterminal child.
        stop_pseudocount: The pseudocount for ending a fragment at a nonterminal child.
        adaptor: Whether fragments always continue down to words, as in an adaptor grammar.
        adapted: The categories that store fragments. By default all do.
    """

    def __init__(
        self,
        rules: str | os.PathLike[str] | Iterable[tuple[str, Sequence[str]]],
        *,
        starts: str | Iterable[str] = (),
        discount: float = 0.5,
        concentration: float = 1.0,
        pseudocount: float = 1.0,
        expand_pseudocount: float = 1.0,
        stop_pseudocount: float = 0.05,
        adaptor: bool = False,
        adapted: str | Iterable[str] | None = None,
    ) -> None:
        numbers = pseudocount, discount, concentration
        marks = None if adaptor else (expand_pseudocount, stop_pseudocount)
        chosen = None if adapted is None else names_of(adapted)
        self._hold(Chain(*build(as_rules(rules), names_of(starts), chosen, numbers, marks)))

    def _hold(self, chain: Chain) -> None:
        self._chain = chain
        # By token, the analysis that was removed from it.
        self._removed: dict[int, Seating] = {}

    @classmethod
    def from_trees(cls, trees: Any, *, rare: int = 0, **options: Any) -> Self:
        """Make a model whose rules and start symbols are read off trees.

        Args:
            trees: Trees, in any form that `run_mcmc` takes.
            rare: Words seen at most this many times are replaced by their classes.
            **options: Any keyword arguments of the constructor.

        Returns:
            A model that has seen no data. Pass the trees to `run_mcmc` to learn from them.
        """
        rules: Any = rules_of(as_data(trees), rare)
        return cls(rules, **options)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved model.

        Args:
            path: A file written by `save`, or by `dynasql fragments --checkpoint`.

        Returns:
            The model, with its analyses and its trace.
        """
        grammar = cls.__new__(cls)
        grammar._hold(stored.load(Path(path)))  # noqa: SLF001
        return grammar

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state of the model.

        Args:
            path: The file to write. It is replaced whole or not at all.
        """
        stored.save(self._chain, Path(path))

    @property
    def log_score(self) -> float:
        """The log of the joint probability of all analyses and their seating."""
        return self._chain.restaurants.score

    @property
    def analyses(self) -> list[Analysis]:
        """The analyses of the data, in order, followed by the analyses given to `add`."""
        chain = self._chain
        return [Analysis(chain, s) for s in (*chain.corpus.seatings, *chain.fixed) if s]

    def _seating(self, analysis: Analysis) -> Seating:
        if not isinstance(analysis, Analysis) or analysis._chain is not self._chain:  # noqa: SLF001
            hint = "take one from its sample, analyse or analyses"
            raise DynaError("this is not an analysis by this grammar", hint=hint)
        return analysis._seating  # noqa: SLF001

    def add(self, analysis: Analysis) -> None:
        """Observe an analysis, and update the counts and the score.

        Args:
            analysis: An analysis that this model made. Sweeps do not resample it, unless it is an
                example's analysis that `remove` took out.
        """
        chain, seating = self._chain, self._seating(analysis)
        if (root := seating[0].fragment.category) not in chain.base.starts:
            raise DynaError(f"its root {chain.base.categories[root]} is not a start symbol")
        chain.restaurants.add(seating)
        for token, removed in self._removed.items():
            if removed is seating and chain.corpus.seatings[token] is None:
                chain.corpus.seatings[token] = seating
                return
        chain.fixed.append(seating)

    def remove(self, analysis: Analysis) -> None:
        """Forget an analysis, and update the counts and the score.

        Args:
            analysis: One of the model's `analyses`. If it belongs to an example of the data, the
                next `run_mcmc` draws a new analysis for that example.
        """
        chain, seating = self._chain, self._seating(analysis)
        for held in (chain.fixed, chain.corpus.seatings):
            if (index := next((n for n, s in enumerate(held) if s is seating), None)) is None:
                continue
            if held is chain.fixed:
                del chain.fixed[index]
            else:
                chain.corpus.seatings[index], self._removed[index] = None, seating
            chain.restaurants.remove(seating)
            return
        raise DynaError("the grammar does not hold this analysis")

    def sample(self, seed: int | None = None, *, category: str | None = None) -> Analysis:
        """Generate an analysis from the model, without adding it.

        Args:
            seed: The random seed. By default each call differs.
            category: The category at the root. The default is a start symbol.

        Returns:
            The new analysis.
        """
        chain = self._chain
        start = None if category is None else chain.base.category(category, "category")
        seating = generation.sample(chain.restaurants, chain.fragments, start, _random(seed))
        return Analysis(chain, seating)

    def analyse(self, observation: str | Sequence[str], seed: int | None = None) -> Analysis:
        """Draw an analysis of an observation as the sampler draws a proposal, without adding it.

        Args:
            observation: A tree in brackets, or a string as text or as a list of words.
            seed: The random seed. By default each call differs.

        Returns:
            The new analysis.
        """
        return Analysis(self._chain, self._chain.analyse(as_data([observation]), _random(seed)))

    def run_mcmc(
        self,
        data: Any,
        sweeps: int,
        seed: int = 0,
        *,
        block_size: int | None = None,
        shuffle: bool = True,
        initialise: str = "batch",
        temperature: float = 1.0,
        cooling: float = 0.9,
        resample: bool = False,
        threads: int | None = None,
        memory_limit: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Resample the analysis of every example, in a number of sweeps over the data.

        Args:
            data: A list of trees in brackets, or of strings as text or lists of words; a mapping
                from those to their counts; or the `pathlib.Path` of a treebank. Text that begins
                with a bracket is a tree. To continue a chain, pass the same data or None.
            sweeps: The number of sweeps to add to those already run.
            seed: The random seed. With the other options, it determines the whole chain.
            block_size: The number of examples whose proposals are drawn at once. The default is
                half of the examples.
            shuffle: Whether each sweep takes the examples in a new order.
            initialise: `batch` draws all the first analyses at once from the model as it is.
                `shallow` then cuts those analyses into single rules.
            temperature: The temperature of the first sweep.
            cooling: The factor by which the temperature falls in each sweep, until it reaches 1.
            resample: Whether to resample each restaurant's discount and concentration too.
            threads: The number of threads, as for `Program.run`.
            memory_limit: A size such as `4GB`, as for `Program.run`.
            progress: Whether to show the progress of long work.

        Returns:
            The trace of all sweeps so far, with the columns `sweep`, `temperature`, `log_score`,
                `acceptance`, `tables` and `fragments`. Row 0 describes the first analyses.
        """
        check_whole("sweeps", sweeps, 0)
        options = SamplerOptions(
            seed, block_size, shuffle, initialise, temperature, cooling, resample
        )
        settings = Settings(threads=threads, memory_limit=memory_limit)
        given = None if data is None else as_data(data)
        with (
            closing(Progress(progress, sweeps, unit="sweeps")) as bar,
            closing(self._chain.run(given, sweeps, options, settings)) as rows,
        ):
            for row in rows:
                bar.advance(row.sweep > 0)
        return pd.DataFrame(self._chain.trace, columns=TraceRow._fields)

    def log_likelihood(self, data: Any) -> pd.DataFrame:
        """Score data under the approximating PCFG, summing over each example's analyses.

        Args:
            data: Trees or strings, in any form that `run_mcmc` takes.

        Returns:
            The `log_weight` of each `example`.
        """
        given = as_data(data)
        logs = self._chain.log_probabilities(given, Settings())
        examples = [each.example for each in given.observations]
        reasons = {n: why for n, why in zip(examples, logs, strict=True) if isinstance(why, str)}
        report_failures(reasons, len(logs), "have probability zero")
        weights = [-math.inf if isinstance(log, str) else log for log in logs]
        return pd.DataFrame({"example": examples, "log_weight": weights})

    def trees(self) -> pd.DataFrame:
        """Return a table of each `example` and its current `tree`."""
        return _frame(findings.trees(self._chain))

    def fragments(self) -> pd.DataFrame:
        """Return a table of each stored `fragment` and its `count` of uses, the most used first."""
        return _frame(findings.fragments(self._chain.restaurants))

    def restaurants(self) -> pd.DataFrame:
        """Return each `category` with its `discount`, `concentration`, `customers` and `tables`."""
        own = self._chain.restaurants
        columns = {
            "category": own.base.categories,
            "discount": own.priors.discounts,
            "concentration": own.priors.concentrations,
            "customers": own.customers,
            "tables": own.tables,
        }
        return pd.DataFrame(columns)

    def draw(self, most: int = 20, *, category: str | None = None) -> str:
        """Draw the most used fragments as trees.

        Args:
            most: The number of fragments to draw.
            category: The category whose fragments are drawn. By default all categories are
                included.

        Returns:
            HTML text, which a notebook shows as pictures.
        """
        check_whole("most", most, 0)
        number = None if category is None else self._chain.base.category(category, "category")
        return _Html(findings.gallery(self._chain.restaurants, most, number))

    def to_pcfg(self) -> dict[str, pd.DataFrame]:
        """Return the approximating PCFG as tables, for `Program.run` and `write_grammar`."""
        return as_frames(grammar_tables(findings.approximating_pcfg(self._chain.restaurants)))

    def __repr__(self) -> str:
        own = self._chain.restaurants
        sizes = [
            (len(own.base.shapes), "rule"),
            (own.observations, "observation"),
            (len(own.served), "fragment"),
        ]
        return f"<FragmentGrammar: {', '.join(counted(*size) for size in sizes)}>"


def _random(seed: int | None) -> Random:
    if seed is not None:
        check_whole("the seed", seed, None)
    return Random(None if seed is None else str(seed))


def _frame(rows: findings.Rows) -> pd.DataFrame:
    return pd.DataFrame(rows[1], columns=list(rows[0]))
