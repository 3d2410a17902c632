"""Training from Python."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynasql import file_access
from dynasql.api.job import Job, setup_of
from dynasql.api.program import Program, checked_of, with_checked
from dynasql.corpus.job_inputs import Inputs
from dynasql.corpus.output.summary import warn_of_failures
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, one_of, warn
from dynasql.inference.checked import with_agenda
from dynasql.training import session
from dynasql.training.plot import plot
from dynasql.training.training_options import TrainingOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

File = str | os.PathLike[str]


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_EM = _Default("em")


class Trained:
    """The result of `train`.

    Attributes:
        parameters (dict[str, DataFrame]): All the facts of each trained relation, keyed by
            `name/arity`, to pass as `facts`.
        program (Program): The program to run with `parameters`. It lacks any facts of the trained
            relations that the original text had, so that they are not counted twice.
        history (DataFrame): A row for each iteration. Row 0 describes the starting weights.
        kept (int): The index of the row of `history` whose weights are in `parameters`.
        stopped (str): Why the run that made that row stopped, such as `converged`.
        summary (dict | None): If a `Job` was trained, its summary, which lists any examples that
            failed.
    """

    def __init__(self, program: Program, outcome: session.TrainingOutcome) -> None:
        self._rows, self._title = outcome.rows, outcome.criterion.title
        self.history = pd.DataFrame(outcome.rows)
        self.kept = outcome.kept
        self.stopped = outcome.stop
        self.summary = outcome.summary
        self.parameters = {str(r): pd.DataFrame(each) for r, each in outcome.parameters.items()}
        checked = checked_of(program)
        source, relations = checked.source, outcome.parameters.keys()
        facts = [fact for fact in source.facts if fact.item.relation not in relations]
        if len(facts) < len(source.facts):
            message = (
                "the program's text has facts of a trained relation,"
                " which would be added to the trained weights"
            )
            warn(Problem(message, hint="run the result's .program with its .parameters"))
        self.program = with_checked(program, replace(checked, source=replace(source, facts=facts)))

    def plot(self, path: File | None = None) -> Figure:
        """Plot the history. This needs matplotlib.

        Args:
            path: A `.png`, `.svg` or `.pdf` file in which to save the plot too.

        Returns:
            The matplotlib figure.
        """
        return plot(self._rows, _path(path, "path"))

    def __repr__(self) -> str:
        row = self._rows[self.kept]
        fit = f"{self._title.replace('_', ' ')} {row[self._title]:.6g}"
        return f"<Trained: {fit} at iteration {row['iteration']}, {self.stopped}>"


def train(
    program: Program | Job,
    db: File | Any = None,
    facts: Mapping[str, Any] | None = None,
    *,
    learn: str | Sequence[str] = (),
    goal: str | None = None,
    objective: str = "log",
    method: str = _EM,
    iterations: int | None = None,
    held_out: File | Mapping[str, Any] | Any = None,
    checkpoint: File | None = None,
    resume: bool = False,
    out: File | None = None,
    **options: Any,
) -> Trained:
    """Fit a program's parameters to its examples.

    Args:
        program: The program. A `Job`, which has its own data, is trained a shard at a time.
        db: A database, as for `Program.run`.
        facts: Tables by relation, as for `Program.run`.
        learn: Declarations of parameters, such as `"emit(T,W), T"`, to replace the program's own.
        goal: The item that scores an example, if that is not `goal`.
        objective: `log` maximises the sum over examples of ln|goal|. `sum` maximises the sum of the
            goal itself, and `loss` minimises that sum.
        method: `em`, `viterbi-em`, `online-em`, `annealed-em`, `vb`, `lbfgs`, `cg`, `adam`,
            `scaling` or `simulated-annealing`. The default is `em`. Under `sum` and `loss` it is
            `lbfgs`, or `adam` if you give `minibatch` or `learning_rate`.
        iterations: The number of iterations. By default training runs until it converges, for at
            most 100 iterations.
        held_out: Other examples to score after each iteration, as a database, DataFrames by
            relation, or a `Job`.
        checkpoint: A file in which to save the state after each iteration. By default no state is
            saved.
        resume: Whether to continue from `checkpoint`.
        out: A `.duckdb` database or a grammar file, to which the trained model is written.
        **options: The other flags of `dynasql train`. The priors are `add`, `dirichlet`, `l1` and
            `l2`. `min_gain` and `patience` stop training. `restarts`, `jitter` and `seed` control
            random starts. `minibatch`, `decay`, `learning_rate`, `temperature` and `cooling` tune
            particular methods. The options of `Program.run` apply too, except `outputs` and
            `search`.

    Returns:
        The trained parameters and the history.

    Raises:
        DynaError: Training cannot start, or it fails. If it fails after its first iteration, the
            error's attribute `trained` holds the result so far.
    """
    data, job_options, settings = Inputs(db, {} if facts is None else facts), None, Settings()
    if isinstance(program, Job):
        if db is not None or facts is not None:
            raise DynaError("a Job has its own inputs", hint="give db and facts to it")
        program, data, settings, job_options = setup_of(program)
    if not isinstance(program, Program):
        raise DynaError(f"train takes a Program or a Job, not a {type(program).__name__}")
    own = {field.name for field in fields(TrainingOptions)}
    known = own | {field.name for field in fields(Settings)} - {"search"}
    for name in options:
        one_of(name, known, "option", None)
    settings = settings.with_options({k: v for k, v in options.items() if k not in own})
    held = Inputs(None, held_out) if isinstance(held_out, Mapping) else Inputs(held_out, {})
    if isinstance(held_out, Job):
        held = setup_of(held_out).inputs
    chosen = {k: v for k, v in options.items() if k in own}
    training = session.Training(
        checked_of(program),
        data,
        TrainingOptions("" if method is _EM else method, iterations, objective=objective, **chosen),
        with_agenda(checked_of(program), settings),
        [learn] if isinstance(learn, str) else learn,
        goal,
        None if held_out is None else held,
        _path(checkpoint, "checkpoint"),
        resume,
        _path(out, "out"),
        job_options=job_options and replace(job_options, progress=settings.progress),
    )
    with file_access.FileAccess().entered():
        file_access.note_named(training.checked.source.texts)
        data.note_named()
        held.note_named(by_table=False)
        try:
            outcome = session.run(training)
        except session.TrainingError as error:
            error.trained = Trained(program, error.outcome)
            raise
    if outcome.summary:
        warn_of_failures(outcome.summary, 'summary["failures"]')
    return Trained(program, outcome)


def _path(given: File | None, name: str) -> Path | None:
    if not isinstance(given, str | os.PathLike | None):
        raise DynaError(f"{name} must be a path, not a {type(given).__name__}")
    return None if given is None else Path(given)
