"""A program as a differentiable function of PyTorch tensors."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dynasql.api.program import Program, checked_of
from dynasql.api.row_objective import RowModel, RowObjective
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.inference.checked import with_agenda
from dynasql.storage.weights import Vector, Weights

try:
    import torch
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        "dynasql.torch needs PyTorch: pip install torch", name="torch"
    ) from None

__all__ = ["LogGoal"]


class LogGoal:
    """Each example's ln|goal|, as a differentiable function of PyTorch tensors.

    The data is loaded, and the program is compiled, once.

    Args:
        program: A program under the semiring `real` or `viterbi`.
        inputs: The tables whose weights come from tensors, by relation, such as `{"edge": frame}`.
            Any weights in the tables themselves are ignored.
        db: A database with the rest of the data, as for `Program.run`.
        facts: Other tables by relation, as for `Program.run`.
        goal: The item to differentiate, if that is not `goal`.
        log_weights: Whether the tensors hold the natural logs of the weights. A weight of zero is
            then `-inf`.
        threads: The number of threads, as for `Program.run`.
        memory_limit: A size such as `4GB`, as for `Program.run`.
    """

    def __init__(
        self,
        program: Program,
        inputs: Mapping[str, Any],
        *,
        db: str | os.PathLike[str] | Any = None,
        facts: Mapping[str, Any] | None = None,
        goal: str | None = None,
        log_weights: bool = False,
        threads: int | None = None,
        memory_limit: str | None = None,
    ) -> None:
        if not isinstance(program, Program):
            raise DynaError(f"program must be a dynasql.Program, not a {type(program).__name__}")
        checked = checked_of(program)
        settings = with_agenda(checked, Settings(threads=threads, memory_limit=memory_limit))
        others = {} if facts is None else facts
        self._model = RowModel(checked, inputs, db, others, goal, settings)
        self._objective = self._model.given
        self._log_weights = log_weights
        # A call writes its weights into the tables that every call reads.
        self._lock = threading.Lock()

    @property
    def examples(self) -> list[Any] | None:
        """The sorted `example` of each element of the latest result, or None if it is a scalar."""
        examples = self._objective.examples
        return None if examples is None else sorted(examples)

    def __call__(
        self,
        *tensors: torch.Tensor,
        inputs: Mapping[str, Any] | None = None,
        facts: Mapping[str, Any] | None = None,
    ) -> torch.Tensor:
        """Run the program with the weights in the tensors.

        Args:
            *tensors: A floating-point tensor for each table of the constructor's `inputs`, in
                order. A tensor may have any shape, and has one element for each row of its table.
            inputs: Tables that replace those of the constructor's `inputs` for this call, so that
                each minibatch may have its own examples.
            facts: Tables that replace other tables for this call, as in `PreparedProgram.run`.

        Returns:
            The ln|goal| of each of the `examples`, or a scalar if no table has an `example` column.
                An example whose goal is zero, or has no derivation, gets `-inf` and no gradient.
        """
        objective = self._model.given
        if inputs is not None or facts is not None:
            with self._lock:
                objective = self._model.objective(inputs or {}, facts or {})
        self._objective, sizes = objective, objective.sizes
        if len(tensors) != len(sizes):
            message = f"give one tensor for each input ({', '.join(sizes)}), not {len(tensors)}"
            raise DynaError(message)
        for (name, rows), tensor in zip(sizes.items(), tensors, strict=True):
            if not (isinstance(tensor, torch.Tensor) and tensor.is_floating_point()):
                raise DynaError(f"the weights of {name} must be a floating-point tensor")
            if tensor.numel() != rows:
                message = (
                    f"{name} has {rows:,} rows, but its tensor has {tensor.numel():,} elements"
                )
                raise DynaError(message)
        weights = list(map(self._read, sizes, tensors))
        needs_gradients = torch.is_grad_enabled() and any(each.requires_grad for each in tensors)
        call = _Arguments(objective, self._lock, self._log_weights, weights, needs_gradients)
        result: torch.Tensor = _Run.apply(call, *tensors)  # type: ignore[no-untyped-call]
        return result

    def close(self) -> None:
        """Free the memory at once, as leaving a `with` block does."""
        self._model.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, name: str, tensor: torch.Tensor) -> Weights:
        numbers, semiring = _vector(tensor), self._model.store.semiring
        is_bad = ~(numbers < np.inf) if self._log_weights else ~np.isfinite(numbers)
        if semiring.algebra().nonnegative and not self._log_weights:
            is_bad |= numbers < 0
        if is_bad.any():
            first, kind = is_bad.argmax(), "log weight" if self._log_weights else "weight"
            message = f"element {first} of {name} is {numbers[first]}"
            raise DynaError(f"{message}, which is not a valid {kind} under {semiring.name}")
        return Weights.from_logs(numbers) if self._log_weights else Weights.of(numbers + 0.0)


def _vector(tensor: torch.Tensor) -> Vector:
    return np.array(tensor.detach().to("cpu").double().reshape(-1).numpy(), dtype=float)


@dataclass(frozen=True)
class _Arguments:
    objective: RowObjective
    lock: threading.Lock
    are_logs: bool
    weights: list[Weights]
    needs_gradients: bool


class _Run(torch.autograd.Function):
    """The outside pass is made with the inside pass, while the chart is at hand."""

    @staticmethod
    def forward(context: Any, call: _Arguments, *tensors: torch.Tensor) -> torch.Tensor:
        with call.lock:
            logs, context.gradients = call.objective.evaluate(call.weights, call.needs_gradients)
        context.call, context.tensors, context.counts = call, tensors, np.isfinite(logs)
        ids = call.objective.examples
        context.order = [0] if ids is None else sorted(range(len(ids)), key=ids.__getitem__)
        dtype = max((tensor.dtype for tensor in tensors), key=lambda each: each.itemsize)
        result = torch.tensor(logs[context.order], dtype=dtype, device=tensors[0].device)
        return result.reshape(()) if ids is None else result

    @staticmethod
    def backward(context: Any, above: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        call, shares = context.call, np.zeros(len(context.order))
        shares[context.order] = _vector(above)
        shares[~context.counts] = 0
        if np.isfinite(shares).all():
            with call.lock:
                found = call.objective.reweighted(
                    call.weights, context.gradients, shares, context.counts
                )
            vectors = [
                # The product may be an ordinary number though neither factor is.
                np.copysign(np.exp(gradient.logs + weights.logs), gradient.values)
                if call.are_logs
                else gradient.values
                for gradient, weights in zip(found, call.weights, strict=True)
            ]
        else:
            # As torch's own functions do; loss scaling relies on it.
            vectors = [np.full(len(weights.values), np.nan) for weights in call.weights]
        gradients = [
            torch.tensor(vector, dtype=like.dtype, device=like.device).reshape(like.shape)
            for vector, like in zip(vectors, context.tensors, strict=True)
        ]
        refusing: Any = _NoSecondDerivative.apply
        return None, *(refusing(gradient, above, *context.tensors) for gradient in gradients)


class _NoSecondDerivative(torch.autograd.Function):
    """Ties a gradient to what it depends on. Otherwise torch would take it for a constant."""

    @staticmethod
    def forward(context: Any, gradient: torch.Tensor, *_: torch.Tensor) -> torch.Tensor:
        return gradient.clone()

    @staticmethod
    def backward(context: Any, *_: torch.Tensor) -> None:
        hint = "detach the gradient, or use finite differences of it"
        raise DynaError("LogGoal has no second derivative", hint=hint)
