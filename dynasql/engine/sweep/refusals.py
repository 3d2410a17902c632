"""The conditions under which a sweep hands its work back."""

from __future__ import annotations


class UnsweepableError(Exception):
    """These data need SQL, which gives either the answer or the error that names its cause."""

    def __init__(self, reason: str, is_lasting: bool = False) -> None:
        self.reason, self.is_lasting = reason, is_lasting


class BatchTooLargeError(Exception):
    """The batch has more instances than are held at once, so it must be split."""
