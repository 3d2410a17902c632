"""The state of the sampler, and its sweeps."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from random import Random
from typing import NamedTuple

from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, warn
from dynasql.fragments import seating as seats
from dynasql.fragments.base import Base, Priors
from dynasql.fragments.fragment_parser import Parser
from dynasql.fragments.observations import Data, fingerprint, forms_of, report_failures
from dynasql.fragments.pieces import Form
from dynasql.fragments.restaurants import Restaurants
from dynasql.fragments.sampler_options import SamplerOptions
from dynasql.fragments.seating import Chances
from dynasql.fragments.structures import Fragment, Fragments, Marked, Seating, events

_BLOCKS = 2
_NO_PARSE = "there is no parse"


class TraceRow(NamedTuple):
    """A row of the trace. Sweep 0 is the initialisation."""

    sweep: int
    temperature: float
    log_score: float
    acceptance: float
    tables: int
    fragments: int


@dataclass
class Tokens:
    """A token is one occurrence of an example. Equal examples share a form, and so a chart."""

    fingerprint: str = ""
    are_trees: bool = False
    is_counted: bool = False
    forms: list[Form] = field(default_factory=list)
    # By token.
    examples: list[int] = field(default_factory=list)
    form_numbers: list[int] = field(default_factory=list)
    seatings: list[Seating | None] = field(default_factory=list)


class Chain:
    def __init__(self, base: Base, priors: Priors) -> None:
        self.base = base
        self.restaurants = Restaurants(base, priors)
        self.fragments = Fragments(base)
        self.corpus = Tokens()
        # Analyses that are in the model but are never resampled.
        self.fixed: list[Seating] = []
        self.trace: list[TraceRow] = []
        # What a resumed run must agree with: the model as it began, and the last run's options.
        self.origin = fingerprint([base.shapes, base.starts, asdict(priors)])
        self.options = SamplerOptions()

    def recount(self) -> None:
        self.restaurants.clear()
        for seating in (*self.fixed, *self.corpus.seatings):
            if seating:
                self.restaurants.add(seating)

    def log_probabilities(self, data: Data, settings: Settings) -> list[float | str]:
        """Of each observation, under the approximating PCFG; or why it has none."""
        forms = forms_of(self.base, data)
        numbers = {f: n for n, f in enumerate(dict.fromkeys(f for f in forms if type(f) is tuple))}
        logs: dict[int, float] = {}
        if numbers:
            with closing(Parser(self.base, list(numbers), data.are_trees, settings)) as parser:
                logs = parser.log_probabilities(Chances(self.restaurants, 1))
        return [f if isinstance(f, str) else logs.get(numbers[f], _NO_PARSE) for f in forms]

    def analyse(self, data: Data, random: Random) -> Seating:
        """A proposal for the one observation, which is not added."""
        (form,) = forms_of(self.base, data)
        if isinstance(form, str):
            raise DynaError(f"this cannot be derived: {form}")
        seed, chances = random.getrandbits(62), Chances(self.restaurants.without(()), 1)
        with closing(Parser(self.base, [form], data.are_trees, Settings())) as parser:
            drawn = parser.propose(chances, {0: [seed]}, self.fragments)
        if not drawn:
            raise DynaError(f"this cannot be derived: {_NO_PARSE}")
        return seats.seat(drawn[seed], chances, random)[0]

    def run(
        self, data: Data | None, sweeps: int, options: SamplerOptions, settings: Settings
    ) -> Generator[TraceRow, None, None]:
        """Gives each new row of the trace, at a moment when the state can be saved."""
        corpus, reasons = self._corpus(data)
        self._check(options)
        self.options = options
        with closing(Parser(self.base, corpus.forms, corpus.are_trees, settings)) as parser:
            try:
                if None in corpus.seatings:
                    self._initialise(corpus, reasons, parser)
                if not self.trace:
                    yield self._record(1.0, math.nan)
                for _ in range(sweeps):
                    yield self.sweep(parser)
            except GeneratorExit:
                raise
            except BaseException:
                # An interruption may have left an analysis half seated.
                self.recount()
                raise
        if sweeps and (temperature := self.trace[-1].temperature) > 1:
            message = f"the last sweep was at temperature {temperature:.3g}"
            warn(Problem(f"{message}, so it is not a sample from the posterior"), is_caveat=True)

    def _check(self, options: SamplerOptions) -> None:
        priors = self.restaurants.priors
        if options.initialise == "shallow" and not priors.marks:
            raise DynaError(
                "an adaptor grammar always expands, so it cannot use the shallow initialisation"
            )

    def _corpus(self, data: Data | None) -> tuple[Tokens, dict[int, str]]:
        """With the reason why each example that it lacks cannot be derived."""
        if self.corpus.forms:
            if data is not None and data.fingerprint != self.corpus.fingerprint:
                hint = "give the same data or None to go on, or build a new grammar"
                raise DynaError("this grammar has been trained on other data", hint=hint)
            return self.corpus, {}
        if data is None:
            raise DynaError("there are no strings or trees")
        corpus, reasons = Tokens(data.fingerprint, data.are_trees, data.is_counted), {}
        numbers: dict[Form, int] = {}
        for each, form in zip(data.observations, forms_of(self.base, data), strict=True):
            if isinstance(form, str):
                reasons[each.example] = form
            elif each.frequency:
                corpus.examples += [each.example] * each.frequency
                corpus.form_numbers += [numbers.setdefault(form, len(numbers))] * each.frequency
        if not numbers:
            report_failures(reasons, len(reasons), None)
        corpus.forms, corpus.seatings = list(numbers), [None] * len(corpus.examples)
        return corpus, reasons

    def _proposals(
        self,
        corpus: Tokens,
        tokens: Sequence[int],
        proposer: Chances,
        parser: Parser,
        random: Random,
    ) -> list[Marked | None]:
        first, seeds = random.getrandbits(62), dict[int, list[int]]()
        for n, token in enumerate(tokens):
            seeds.setdefault(corpus.form_numbers[token], []).append(first + n)
        drawn = parser.propose(proposer, seeds, self.fragments)
        return [drawn.get(first + n) for n in range(len(tokens))]

    def _initialise(self, corpus: Tokens, reasons: dict[int, str], parser: Parser) -> None:
        """Every token without an analysis draws one at once, so that none sways another's."""
        random, restaurants = (
            Random(f"{self.options.seed} start {len(self.trace)}"),
            self.restaurants,
        )
        tokens = [token for token, seating in enumerate(corpus.seatings) if seating is None]
        drawn = self._proposals(corpus, tokens, Chances(restaurants, 1), parser, random)
        total = len(reasons) + len(set(corpus.examples))
        reasons |= {
            corpus.examples[t]: _NO_PARSE for t, m in zip(tokens, drawn, strict=True) if not m
        }
        report_failures(reasons, total, "are left out" if any(drawn) else None)
        seatings = corpus.seatings.copy()
        for token, marked in zip(tokens, drawn, strict=True):
            if marked:
                own = self._shallow(marked) if self.options.initialise == "shallow" else marked
                seatings[token], _ = seats.seat(own, Chances(restaurants, 1), random)
        kept = [token for token, seating in enumerate(seatings) if seating]
        corpus.examples = [corpus.examples[token] for token in kept]
        corpus.form_numbers = [corpus.form_numbers[token] for token in kept]
        corpus.seatings = [seatings[token] for token in kept]
        self.corpus = corpus

    def _shallow(self, marked: Marked) -> Marked:
        nodes = (each for each in events(self.base, marked, True) if isinstance(each, Fragment))
        return [self.fragments.make(node.rule, (None,) * len(node.children)) for node in nodes]

    def _blocks(self, random: Random) -> list[list[int]]:
        """They must not depend on the analyses."""
        order = list(range(len(self.corpus.seatings)))
        if self.options.shuffle:
            random.shuffle(order)
        size = self.options.block_size or math.ceil(len(order) / _BLOCKS)
        return [order[first : first + size] for first in range(0, len(order), size)]

    def sweep(self, parser: Parser) -> TraceRow:
        """Its randomness depends only on the seed and its number, so a resumed run is the same."""
        number, restaurants, seatings = len(self.trace), self.restaurants, self.corpus.seatings
        random, accepted = Random(f"{self.options.seed} {number}"), 0
        temperature = self.options.temperature_at(number)
        for block in self._blocks(random):
            # No step within the block changes what is left without it.
            others = restaurants.without(seatings[token] or () for token in block)
            proposer = Chances(others, 1 / temperature)
            proposals = self._proposals(self.corpus, block, proposer, parser, random)
            for token, proposal in zip(block, proposals, strict=True):
                old = seatings[token]
                assert old and proposal
                seatings[token] = seats.step(restaurants, old, proposal, proposer, random)
                accepted += seatings[token] is not old
        if self.options.resample:
            from dynasql.fragments.hyperparameters import resample

            resample(restaurants, 1 / temperature, random)
        return self._record(temperature, accepted / len(seatings))

    def _record(self, temperature: float, acceptance: float) -> TraceRow:
        score, served = self.restaurants.score, self.restaurants.served
        tables = sum(map(len, served.values()))
        self.trace.append(
            TraceRow(len(self.trace), temperature, score, acceptance, tables, len(served))
        )
        return self.trace[-1]
