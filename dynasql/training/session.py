"""One whole training: loading, checking, the loop, and the files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from dynasql.chart.binding import bind
from dynasql.chart.checked import Checked, check
from dynasql.chart.initial import initial_tables
from dynasql.engine.copies import Copy
from dynasql.engine.settings import Settings
from dynasql.engine.watch import EndlessError
from dynasql.errors import DynaError, Problem, raise_all, warn
from dynasql.formats import Grammar, read_text
from dynasql.semirings.standard import SEMIRINGS
from dynasql.syntax.source import read_program
from dynasql.syntax.tree import Relation
from dynasql.training import em, inputs
from dynasql.training.annealing import SimulatedAnnealing
from dynasql.training.checkpoint import Checkpoint, State
from dynasql.training.descent import Descent
from dynasql.training.inputs import Data
from dynasql.training.loop import Loop
from dynasql.training.method import Method
from dynasql.training.model import Model, Point
from dynasql.training.options import Options
from dynasql.training.output import Output, grammar_relations, parameter_columns, writes_grammar
from dynasql.training.parameters import Mask
from dynasql.training.priors import read_prior, with_pseudocounts
from dynasql.training.scaling import Scaling
from dynasql.training.tabulate import Columns

_METHODS: dict[str, type[Method]] = {
    "em": em.EM,
    "viterbi-em": em.EM,
    "online-em": em.OnlineEM,
    "annealed-em": em.AnnealedEM,
    "vb": em.VariationalBayes,
    "lbfgs": Descent,
    "cg": Descent,
    "scaling": Scaling,
    "simulated-annealing": SimulatedAnnealing,
}
# These say only how long to go on, so a resumed run may change them.
_MAY_CHANGE = ("iterations", "min_gain")
_APPROXIMATING = ("tolerance", "max_rounds", "time_limit")


@dataclass(frozen=True)
class Job:
    checked: Checked
    data: Data
    options: Options
    settings: Settings
    learn: Sequence[str] = ()
    goal: str | None = None
    held_out: Data | None = None
    checkpoint: Path | None = None
    resume: bool = False
    out: Path | None = None
    # The grammar file that was read, whose order of rules `out` keeps.
    grammar: Grammar | None = None


@dataclass(frozen=True)
class Outcome:
    rows: list[dict[str, float]]
    # The index of the row whose weights were kept, and why its run stopped.
    kept: int
    stop: str
    parameters: dict[Relation, Columns]


def run(job: Job) -> Outcome:
    if job.options.patience and not job.held_out:
        raise DynaError("patience needs held-out data")
    if job.resume and not job.checkpoint:
        raise DynaError("there is no checkpoint to resume from", hint="name one")
    if job.out:
        writes_grammar(job.out, job.grammar)
    with ExitStack() as stack:
        return _Session(job, stack).run()


def _prepared(job: Job) -> Checked:
    """The program with the job's own parameters, semiring and pseudocounts."""
    checked = job.checked
    declarations = checked.source.declarations
    if job.learn:
        texts = (f":- learn({text}\n)." for text in job.learn)
        sources = [read_program(text, "learn", (), read_text) for text in texts]
        learned = [each for source in sources for each in source.declarations.learned]
        raise_all([problem for each in learned for problem in checked.unknown(each.pattern)])
        declarations = replace(declarations, learned=learned)
    if not declarations.learned:
        hint = "declare them, as in  :- learn(emit(Tag,Word), Tag).  or give --learn"
        raise DynaError("the program has no parameters", hint=hint)
    checked = replace(checked, source=replace(checked.source, declarations=declarations))
    if job.options.method == "viterbi-em" and checked.semiring is SEMIRINGS["real"]:
        functions = {name: function.call for name, function in checked.functions.items()}
        checked = check(checked.source, SEMIRINGS["viterbi"], functions)
    return with_pseudocounts(checked)


def _with_initial(checked: Checked, data: Data, settings: Settings) -> Data:
    """Initial tables are made once, so that the output and the held-out examples have them."""
    if not checked.source.declarations.initial or not isinstance(data.tables, Mapping):
        return data
    made = initial_tables(checked, data.db, data.tables, settings)
    return replace(data, tables={**data.tables, **made})


class _Session:
    def __init__(self, job: Job, stack: ExitStack) -> None:
        self._stack = stack
        self._checked = _prepared(job)
        self._job = job = replace(job, data=_with_initial(self._checked, job.data, job.settings))
        self._model = self._load(self._checked, job.data)
        self._copies = self._copy(job.data)
        self._held = self._copy(job.held_out) if job.held_out else {}

    def _load(self, checked: Checked, data: Data) -> Model:
        bound = bind(checked, data.db, data.tables, self._job.settings, is_training=True)
        self._stack.callback(bound.store.database.close)
        return Model(bound, self._job.goal, self._job.settings)

    def _copy(self, data: Data) -> dict[Relation, Copy]:
        out = self._job.out
        # A grammar is written whole, even the kinds of rule that the program never reads.
        others = grammar_relations() if out and writes_grammar(out, self._job.grammar) else ()
        copies = inputs.copy_inputs(self._checked, data, others, self._job.settings)
        self._stack.callback(copies.close)
        return copies.tables

    def run(self) -> Outcome:
        job, model, options = self._job, self._model, self._job.options
        prior = read_prior(model.bound, model.relations, model.parameters, options)
        method = _METHODS[options.method](model, prior, options, model.parameters.grouped)
        method.check()
        output = job.out and Output(job.out, model, job.data, self._copies, job.grammar)
        checkpoint = Checkpoint(job.checkpoint, self._identity()) if job.checkpoint else None
        state = checkpoint.open(job.resume) if checkpoint else State()
        start = _counted(model.evaluate(model.parameters.start(), True), "")
        method.used = self._used(start)
        method.prior = replace(prior, pseudocounts=np.where(method.used, prior.pseudocounts, 0))
        held_out = self._held_out(start) if job.held_out else None
        loop = Loop(method, start, held_out, state, checkpoint, job.settings.progress)
        weights, kept, stop = loop.run()
        if output:
            output.write(weights)
        if checkpoint:
            checkpoint.save(replace(state, is_finished=True))
        return Outcome(state.rows, kept, stop, parameter_columns(model, weights, self._copies))

    def _used(self, start: Point) -> Mask:
        model = self._model
        if not self._checked.semiring.algebra().arithmetic:
            return self._used_by_any(start)
        used = model.used(start)
        if not (used | model.parameters.free).any():
            warn(Problem(f"{model.goal} uses no parameter, so training changes nothing"))
        return used

    def _used_by_any(self, start: Point) -> Mask:
        """The best derivations change with the weights, so it is all derivations that tell."""
        options, grouped = self._job.options, self._model.parameters.grouped
        if options.method in ("em", "viterbi-em") and not (options.restarts or options.jitter):
            # These look at each iteration's own counts.
            return grouped
        tables = inputs.tables_for(self._checked, self._copies)
        summing = self._load(replace(self._checked, semiring=SEMIRINGS["real"]), Data(None, tables))
        try:
            return summing.used(summing.evaluate(start.weights, True))
        except EndlessError:
            return grouped

    def _held_out(self, start: Point) -> Model:
        relations = self._model.relations
        tables = inputs.held_out_tables(self._checked, self._copies, self._held, relations)
        model = self._load(self._checked, Data(None, tables))
        _counted(model.evaluate(start.weights), "held-out data: ")
        return model

    def _identity(self) -> dict[str, str]:
        job = self._job
        chosen = {k: v for k, v in asdict(job.options).items() if k not in _MAY_CHANGE}
        chosen |= {name: getattr(job.settings, name) for name in _APPROXIMATING}
        chosen["goal"] = str(self._model.goal)
        if job.options.restarts:
            # The runs that are over could not be made longer.
            chosen |= {name: getattr(job.options, name) for name in _MAY_CHANGE}
        return {
            "the rules or their facts": inputs.rules_fingerprint(self._checked),
            **inputs.fingerprints(self._copies, "table"),
            **inputs.fingerprints(self._held, "held-out table"),
            **{f"the option {k}": repr(v) for k, v in chosen.items() if v is not None},
        }


def _counted(point: Point, prefix: str) -> Point:
    """Says which examples are left out, and refuses to go on if that is all of them."""
    notes = [replace(note, message=prefix + note.message) for note in point.notes]
    if not point.examples:
        raise_all([Problem(f"{prefix}no example has a goal that is not zero"), *notes])
    if not np.isfinite(point.log_likelihood):
        raise DynaError(f"{prefix}the log likelihood is {point.log_likelihood} at the start")
    for note in notes:
        warn(note, is_caveat=True)
    return point
