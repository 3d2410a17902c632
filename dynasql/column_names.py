"""What the name of a column says about it."""

from __future__ import annotations

import re
from functools import lru_cache

# The usual names of an edge's two ends, the surest first.
EDGE_ENDS = (
    ("source", "target"),
    ("src", "tgt"),
    ("src", "trg"),
    ("from", "to"),
    ("origin", "destination"),
    ("orig", "dest"),
    ("src", "dst"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("start", "end"),
)
_SOURCES, _TARGETS = (frozenset(names) for names in zip(*EDGE_ENDS, strict=True))


def words_of(name: str) -> list[str]:
    """`FromNodeId` and `from_node_id` have the same three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


@lru_cache(maxsize=1024)
def end_of_edge(name: str) -> str | None:
    """`source` or `target`, for a name such as `from` or `dst_id`."""
    bare = "".join(words_of(name)).removesuffix("id").removesuffix("node")
    return "source" if bare in _SOURCES else "target" if bare in _TARGETS else None
