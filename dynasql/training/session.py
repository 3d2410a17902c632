"""One whole training: loading, checking, the loop, and the files."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from dynasql.atomic import check_writable
from dynasql.corpus import identity
from dynasql.corpus.datasets import Dataset
from dynasql.corpus.initial_totals import add_initial_tables
from dynasql.corpus.job_inputs import Inputs
from dynasql.corpus.job_options import JobOptions
from dynasql.corpus.output.summary import Summary
from dynasql.engine.fixpoint.convergence import EndlessError
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, raise_all, warn, warning_once
from dynasql.formats import Grammar, read_text
from dynasql.inference.checked import Checked
from dynasql.inference.gradients.criteria import Criterion
from dynasql.semirings.standard import SEMIRINGS
from dynasql.storage.weights import Weights
from dynasql.syntax.source import Fact, read_program
from dynasql.syntax.tree import Relation
from dynasql.training import em
from dynasql.training import held_out as inputs
from dynasql.training.adam import Adam
from dynasql.training.annealing import SimulatedAnnealing
from dynasql.training.checkpoint import Checkpoint, State
from dynasql.training.descent import Descent
from dynasql.training.fact_tables import Columns
from dynasql.training.held_out import HELD_OUT
from dynasql.training.loading import AsJob, InOneProcess
from dynasql.training.method import Method
from dynasql.training.model import Model, Point
from dynasql.training.model_output import (
    ModelOutput,
    grammar_relations,
    parameter_columns,
    writes_grammar,
)
from dynasql.training.parameters import Mask, Parameters
from dynasql.training.priors import read_prior, with_pseudocounts
from dynasql.training.scaling import Scaling
from dynasql.training.training_loop import TrainingLoop
from dynasql.training.training_options import TrainingOptions

_METHODS: dict[str, type[Method]] = {
    "em": em.EM,
    "viterbi-em": em.EM,
    "online-em": em.OnlineEM,
    "annealed-em": em.AnnealedEM,
    "vb": em.VariationalBayes,
    "lbfgs": Descent,
    "cg": Descent,
    "adam": Adam,
    "scaling": Scaling,
    "simulated-annealing": SimulatedAnnealing,
}
# These say only how long to go on, so a resumed run may change them.
_MAY_CHANGE = ("iterations", "min_gain")
_APPROXIMATING = ("tolerance", "max_rounds", "time_limit")


@dataclass(frozen=True)
class Training:
    checked: Checked
    data: Inputs
    options: TrainingOptions
    settings: Settings
    learn: Sequence[str] = ()
    goal: str | None = None
    held_out: Inputs | None = None
    checkpoint: Path | None = None
    resume: bool = False
    out: Path | None = None
    # The grammar file that was read, whose order of rules `out` keeps.
    grammar: Grammar | None = None
    # Those of the program's facts that came from outside its file.
    facts: Sequence[Fact] = ()
    # With these, it runs as a job.
    job_options: JobOptions | None = None


@dataclass(frozen=True)
class TrainingOutcome:
    rows: list[dict[str, float]]
    # The index of the row whose weights were kept, and why its run stopped.
    kept: int
    stop: str
    criterion: Criterion
    parameters: dict[Relation, Columns]
    # Of a job.
    summary: Summary | None


class TrainingError(DynaError):
    """A failure after some good iterations. From Python, `trained` holds their result."""

    def __init__(self, cause: DynaError, outcome: TrainingOutcome) -> None:
        super().__init__(cause.message, cause.problems[0].place, cause.hint)
        self.args, self.problems, self.outcome = (cause, outcome), cause.problems, outcome
        self.trained: object = None


def run(training: Training) -> TrainingOutcome:
    if training.options.patience and not training.held_out:
        raise DynaError("patience needs held-out data")
    if training.resume and not training.checkpoint:
        raise DynaError("there is no checkpoint to resume from", hint="name one")
    if training.out:
        writes_grammar(training.out, training.grammar)
    with ExitStack() as stack:
        return _Session(training, stack).run()


def _prepared(training: Training) -> Checked:
    """The program with the training's own parameters, semiring and pseudocounts."""
    checked = training.checked
    declarations = checked.source.declarations
    if training.learn:
        texts = (f":- learn({text}\n)." for text in training.learn)
        sources = [read_program(text, "learn", (), read_text) for text in texts]
        learned = [each for source in sources for each in source.declarations.learned]
        raise_all([problem for each in learned for problem in checked.unknown(each.pattern)])
        declarations = replace(declarations, learned=learned)
    if not declarations.learned:
        hint = "declare them, as in  :- learn(emit(Tag,Word), Tag).  or give --learn"
        raise DynaError("the program has no parameters", hint=hint)
    checked = replace(checked, source=replace(checked.source, declarations=declarations))
    if training.options.method == "viterbi-em" and checked.semiring.algebra().is_sum:
        checked = checked.again(checked.source, SEMIRINGS["viterbi"])
    return with_pseudocounts(checked)


class _Session:
    def __init__(self, training: Training, stack: ExitStack) -> None:
        self._training, self._checked = training, _prepared(training)
        out, checkpoint = training.out, training.checkpoint
        # A grammar is written whole, even the kinds of rule that the program never reads.
        others = grammar_relations() if out and writes_grammar(out, training.grammar) else ()
        given = (self._checked, training.settings, others, stack)
        loader = InOneProcess(*given)
        if training.job_options:
            if checkpoint:
                check_writable(checkpoint)
            output = out or checkpoint
            loader = AsJob(*given).open(
                self._checked, training.job_options, output, bool(checkpoint)
            )
        self._loader, dataset = loader, loader.dataset(training.data)
        # They are made once, so that the output and the held-out examples have them.
        with warning_once():
            add_initial_tables(self._checked, dataset, training.settings)
            self._model = self._new_model(dataset, self._checked, "")
        self._copies = loader.copies(dataset)
        held = training.held_out and loader.dataset(training.held_out, is_complete=False)
        self._held = loader.copies(held) if held else {}

    def _new_model(self, dataset: Dataset, checked: Checked, title: str) -> Model:
        corpus = self._loader.corpus(dataset, checked, title)
        training = self._training
        return Model(corpus, training.goal, training.settings, training.options.criterion)

    def run(self) -> TrainingOutcome:
        training, model, options = self._training, self._model, self._training.options
        prior = read_prior(model.bound, model.relations, model.parameters, options)
        method = _METHODS[options.method](model, prior, options, model.parameters.grouped)
        method.check()
        output = training.out and ModelOutput(
            training.out, model, training.data.db, training.facts, self._copies, training.grammar
        )
        fingerprints = self._identity() if training.checkpoint or training.job_options else {}
        checkpoint = Checkpoint(training.checkpoint, fingerprints) if training.checkpoint else None
        state = checkpoint.open(training.resume) if checkpoint else State()
        self._loader.identify(fingerprints, training.resume)
        start = _counted(model.evaluate(model.parameters.start(), True), model.criterion, "")
        method.used = self._used(start)
        method.prior = replace(prior, pseudocounts=np.where(method.used, prior.pseudocounts, 0))
        held_out = self._held_out(start) if training.held_out else None
        # A job shows the progress of each pass.
        has_bar = training.settings.progress and not training.job_options
        loop = TrainingLoop(method, start, held_out, state, checkpoint, has_bar)
        try:
            weights, kept, stop = loop.run()
        except (DynaError, MemoryError) as error:
            if len(state.rows) < 2:
                raise
            cause = error if isinstance(error, DynaError) else DynaError("out of memory")
            raise self._salvaged(cause, loop, state, output or None) from error.__cause__
        if not (model.criterion.takes_log or options.jitter or options.restarts) and options.limit:
            _warn_of_symmetry(model.parameters, start.weights, weights)
        if output:
            output.write(weights, self._loader.limits)
        if checkpoint:
            checkpoint.save(replace(state, is_finished=True))
        parameters = parameter_columns(model, weights, self._copies)
        summary = self._loader.finish(start.notes, model.approximations)
        return TrainingOutcome(state.rows, kept, stop, model.criterion, parameters, summary)

    def _salvaged(
        self, error: DynaError, loop: TrainingLoop, state: State, output: ModelOutput | None
    ) -> DynaError:
        """The error, with the last good weights, which are also written if there is an output."""
        weights, kept, stop = loop.best(f"failed: {error.message}")
        parameters = parameter_columns(self._model, weights, self._copies)
        outcome = TrainingOutcome(state.rows, kept, stop, self._model.criterion, parameters, None)
        failure = TrainingError(error, outcome)
        if not output:
            return failure
        good = f"the last good weights, of iteration {state.rows[kept]['iteration']},"
        try:
            path = output.write_unfinished(weights, self._loader.limits)
        except DynaError as unsaved:
            return failure.adding(f"{good} could not be written: {unsaved.message}")
        return failure.adding(f"{good} are in {path}")

    def _used(self, start: Point) -> Mask:
        model = self._model
        if not model.criterion.takes_log:
            # A gradient of zero here does not show that a group is unused.
            return model.parameters.grouped
        if not self._checked.semiring.algebra().arithmetic:
            return self._used_by_any(start)
        used = model.used(start)
        if not (used | model.parameters.free).any():
            warn(Problem(f"{model.goal} uses no parameter, so training changes nothing"))
        return used

    def _used_by_any(self, start: Point) -> Mask:
        """The best derivations change with the weights, so it is all derivations that tell."""
        options, grouped = self._training.options, self._model.parameters.grouped
        if options.method in ("em", "viterbi-em") and not (options.restarts or options.jitter):
            # These look at each iteration's own counts.
            return grouped
        tables = inputs.tables_for(self._checked, self._copies)
        real = replace(self._checked, semiring=SEMIRINGS["real"])
        summing = self._new_model(
            self._loader.dataset(Inputs(None, tables)), real, "all derivations: "
        )
        try:
            return summing.used(summing.evaluate(start.weights, True))
        except EndlessError:
            return grouped

    def _held_out(self, start: Point) -> Model:
        relations = self._model.relations
        tables = inputs.held_out_tables(self._checked, self._copies, self._held, relations)
        model = self._new_model(self._loader.dataset(Inputs(None, tables)), self._checked, HELD_OUT)
        _counted(model.evaluate(start.weights), model.criterion, HELD_OUT)
        return model

    def _identity(self) -> dict[str, str]:
        training = self._training
        chosen = {k: v for k, v in asdict(training.options).items() if k not in _MAY_CHANGE}
        chosen |= {name: getattr(training.settings, name) for name in _APPROXIMATING}
        chosen["goal"] = str(self._model.goal)
        if training.options.criterion.takes_log:
            # The first release's checkpoints name no objective.
            del chosen["objective"]
        if training.options.restarts:
            # The runs that are over could not be made longer.
            chosen |= {name: getattr(training.options, name) for name in _MAY_CHANGE}
        return {
            **identity.of_rules(self._checked),
            **identity.of_tables(self._copies, "table"),
            **identity.of_tables(self._held, "held-out table"),
            **{f"the option {k}": repr(v) for k, v in chosen.items() if v is not None},
        }


def _warn_of_symmetry(parameters: Parameters, start: Weights, end: Weights) -> None:
    """Hidden units that start alike get the same gradients, and so stay alike."""
    if tied := [r for r in parameters.all_equal(start) if r in parameters.all_equal(end)]:
        message = f"the weights of {tied[0]} were all equal at the start, and still are"
        hint = (
            "if they belong to hidden units, give them different initial weights,"
            " for example with a jitter of 1"
        )
        warn(Problem(message, hint=hint))


def _counted(point: Point, criterion: Criterion, prefix: str) -> Point:
    """Says which examples are left out, and refuses to go on if that is all of them."""
    notes = [replace(note, message=prefix + note.message) for note in point.notes]
    if not point.examples:
        needed = "a goal that is not zero" if criterion.takes_log else "a value for its goal"
        raise_all([Problem(f"{prefix}no example has {needed}"), *notes])
    if not np.isfinite(point.fit):
        name = criterion.title.replace("_", " ")
        raise DynaError(f"{prefix}the {name} is {criterion.sign * point.fit} at the start")
    for note in notes:
        warn(note, is_caveat=True)
    return point
