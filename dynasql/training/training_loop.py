"""The loop around a method: restarts, the history, when to stop, and which weights to keep."""

from __future__ import annotations

import numpy as np

from dynasql.display.progress import Progress
from dynasql.errors import Problem, counted, warn
from dynasql.inference.gradients.criteria import Criterion
from dynasql.storage.weights import Weights
from dynasql.training.checkpoint import Checkpoint, State
from dynasql.training.method import CONVERGED, Method, Step
from dynasql.training.model import Model, Point

AT_LIMIT = "reached the iteration limit"
_SMOOTH = "a weight that they need became zero; a positive pseudocount (--add) prevents that"


def no_better(criterion: Criterion) -> str:
    return f"the held-out {criterion.noun} stopped improving"


class TrainingLoop:
    def __init__(
        self,
        method: Method,
        start: Point,
        held_out: Model | None,
        state: State,
        checkpoint: Checkpoint | None,
        progress: bool,
    ) -> None:
        self._method, self._options, self._start = method, method.options, start
        self._held_out, self._state, self._checkpoint = held_out, state, checkpoint
        self._runs = 1 + (self._options.restarts or 0)
        self._progress = Progress(progress, self._runs * self._options.limit, "training")
        self._shown, self._criterion = 0, method.model.criterion

    def run(self) -> tuple[Weights, int, str]:
        """The weights to keep, the index of their row, and why their run stopped."""
        state = self._state
        for caveat in state.caveats:
            warn(Problem(caveat), is_caveat=True)
        try:
            while True:
                stop = self._run_once()
                if state.restart + 1 >= self._runs:
                    break
                if state.rank > state.best_rank:
                    state.best_rank, state.best_row, state.best_stop = state.rank, state.row, stop
                    state.weights["best"] = state.weights["kept"]
                state.restart, state.iteration, state.rank = state.restart + 1, -1, []
        finally:
            self._progress.close()
        return self.best(stop)

    def best(self, stop: str) -> tuple[Weights, int, str]:
        """As `run` gives them, if the run in progress ends now for this reason."""
        state = self._state
        if state.rank > state.best_rank:
            return Weights(*state.weights["kept"]), state.row, stop
        return Weights(*state.weights["best"]), state.best_row, state.best_stop

    def _run_once(self) -> str:
        method, state = self._method, self._state
        method.restart = state.restart
        if state.iteration < 0:
            point, jitter = self._start, self._options.jitter or (1.0 if state.restart else 0.0)
            if jitter:
                point = method.model.evaluate(
                    method.shaken(point.weights, jitter, method.random(0))
                )
            step = method.first(point)
            self._visit(step)
        else:
            point = method.model.evaluate(Weights(*state.weights["current"]))
            step = Step(state.iteration, point, state.objective, state.memory)
        stop = self._stop() or method.run(step, self._visit) or self._stop() or CONVERGED
        # Whoever set the limit is not surprised by it.
        is_expected = stop == AT_LIMIT and not self._options.stops_early
        if stop not in (CONVERGED, no_better(self._criterion)) and not is_expected:
            message = f"training stopped {self._where()} without converging: {stop}"
            warn(Problem(message), is_caveat=True)
        return stop

    def _stop(self) -> str | None:
        state, options = self._state, self._options
        is_at_limit = state.iteration >= options.limit
        if state.has_settled and (options.stops_early or is_at_limit):
            return CONVERGED
        if options.patience and len(state.rows) - 1 - state.row >= options.patience:
            return no_better(self._criterion)
        return AT_LIMIT if is_at_limit else None

    def _visit(self, step: Step) -> bool:
        state, method, point = self._state, self._method, step.point
        change = abs(step.objective - state.objective)
        is_small = change <= self._options.least_gain * abs(step.objective)
        state.has_settled = bool(step.iteration and step.may_settle and is_small)
        state.iteration, state.objective, state.memory = step.iteration, step.objective, step.memory
        row: dict[str, float] = {"restart": state.restart} if self._runs > 1 else {}
        criterion = self._criterion
        row |= {"iteration": step.iteration, criterion.title: criterion.sign * point.fit}
        if method.objective_title or not method.prior.is_flat:
            row[method.objective_title or criterion.title_with_prior] = (
                criterion.sign * step.objective
            )
        self._note_losses(point, state.examples, "example")
        state.examples = point.examples
        # Losing an example raises the sum over the rest, so the count of examples comes first.
        rank = [point.examples, step.objective]
        if self._held_out:
            held = self._held_out.evaluate(point.weights)
            self._note_losses(held, state.held_out_examples, "held-out example")
            state.held_out_examples = held.examples
            row[f"held_out_{criterion.title}"] = criterion.sign * held.fit
            if self._options.patience:
                rank = [held.examples, held.fit]
        state.weights["current"] = np.array(point.weights)
        if not self._options.patience or rank > state.rank:
            state.rank, state.row = rank, len(state.rows)
            state.weights["kept"] = state.weights["current"]
        state.rows.append(row)
        if self._checkpoint:
            self._checkpoint.save(state)
        done = state.restart * self._options.limit + step.iteration
        self._progress.advance(done - self._shown)
        self._shown = done
        return self._stop() is None

    def _note_losses(self, point: Point, before: int, noun: str) -> None:
        if self._state.iteration and point.examples < before:
            message = f"{counted(before - point.examples, noun)} dropped out {self._where()}"
            figures = "likelihoods" if self._criterion.takes_log else "sums"
            message += f", so the {figures} from there on cover fewer examples"
            self._state.caveats.append(message)
            details = "".join(f"; {note.message}" for note in point.notes)
            hint = _SMOOTH if self._criterion.takes_log else ""
            warn(Problem(message + details, hint=hint), is_caveat=True)

    def _where(self) -> str:
        run = f" of restart {self._state.restart}" if self._runs > 1 else ""
        return f"at iteration {self._state.iteration}{run}"
