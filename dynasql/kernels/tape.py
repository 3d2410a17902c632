"""What a sweep walks: the instances of cells, and the instances of labels.

An example's chart is one array. Each relation has a block of it, in which each cell has a vector
with an element for each label. A rule has two operands, left and right, and its instances are the
product of its cell instances and its label instances. That product is never stored.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np


def _record(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int32) for name in names])


# `width` is the number of labels, and `is_counted` says whether its items count as work done.
RELATION = _record("width", "aggregate", "is_counted", "prune", "beam")
# How each of its cells is pruned.
UNPRUNED, BEAM, THRESHOLD, WITHIN = range(4)
# The semiring's sum of the instances; one, if there are any; their product; one over that.
SUM, ANY, PRODUCT, RECIPROCAL = range(4)

# `left` and `right` are relations. `first` and `last` bound its runs.
RULE = _record("left", "right", "layout", "first", "last")
# Label instances whose right labels follow each other, from `right`. Their heads' labels are in
# `Tape.heads`, from `entry`.
RUN = _record("left", "right", "entry", "length")
# The rule has one label instance; or else each run has one left label and consecutive heads; one
# left label and any heads; or consecutive left labels and consecutive heads.
SCALAR, CONTIGUOUS, SCATTERED, ELEMENTWISE = range(4)

# `left` and `right` are cells, numbered within their relations' blocks.
INSTANCE = _record("rule", "left", "right")
# One cell, whose instances are those from `first` to `last`, by rule. If it is on a cycle, `cycle`
# counts the adjacent steps that share that, and the instances from `looping` read those.
STEP = _record("relation", "cell", "first", "looping", "last", "cycle")

# What a maximum passes back: an equal share of its derivative to each instance that ties for it;
# its best context, to every instance; or a mark, to each instance that is nearly the best.
SUBGRADIENT, CONTEXT, MARK = range(3)

# The bits of a mark: on an item, and on the first item of a cell that has any marked.
MARKED, HOLDS_MARKS = 1, 2

# What is wanted of a relation: every value, only those that are marked, or the adjoints.
REQUEST = _record("relation", "part")
VALUES, MARKED_VALUES, ADJOINTS = range(3)

# How an example ended. UNDEFINED is a division by zero, and UNSETTLED a cycle with no limit yet.
WAITING, DONE, OUT_OF_RANGE, ADJOINT_OUT_OF_RANGE, UNDEFINED, UNSETTLED = range(6)
MOST_ROUNDS = 4096
# Rounding must not keep a cycle going.
SETTLED = 1e-15
# Generous, since SQL chooses among the marked instances, after multiplying in another order.
NEARLY_BEST = 1e-9
# Scattering is put off until a rule's last instance where it has at least so many.
WORTH_GATHERING = 3


class Tape(NamedTuple):
    relations: Any
    rules: Any
    runs: Any
    heads: Any
    steps: Any
    instances: Any
    # By example, where each relation's block begins, and then where the last one ends. The blocks
    # of shared facts come first, then those of the example's own, then the rest.
    blocks: Any
    first_own: int
    first_derived: int
    # By example and component, a range of steps. Examples of one shape share theirs.
    schedule: Any


class Entries(NamedTuple):
    """Values for places in the chart. Those of example `e` begin at `starts[e]`."""

    starts: Any
    places: Any
    values: Any


class Seeds(NamedTuple):
    """The first adjoints: the `given` ones, and for each item of the `root` relation, if there is
    one, its example's numerator over its value. Marking begins at that relation too."""

    given: Entries
    root: int
    numerators: Any
    # For an item of weight zero.
    at_zero: Any


class Findings(NamedTuple):
    """Room for the rows that the requests ask for. `count` has the number filled so far."""

    requests: Any
    count: Any
    # For each row: its request, its example, its place within the relation's block, and its value.
    request: Any
    example: Any
    place: Any
    value: Any


class Workspace(NamedTuple):
    """One thread's memory, reused from example to example."""

    values: Any
    adjoints: Any
    # By relation. Some facts have no use for theirs.
    has_adjoints: Any
    marks: Any
    # For the k best: the best derivation through each marked item, and the k - 1 best detours.
    through: Any
    detours: Any

    # An element for each label instance of a rule, or each label of a relation.
    scratch: Any
    # Room for the cells of a cycle, and one more.
    spare: Any
    # By relation: its threshold or its margin, and how many items it has lost.
    margins: Any
    pruned: Any
    # Room for a double for each label, and one more.
    sizes: Any
    # The instances done and the items made, which another thread may read.
    counts: Any
    # Another thread sets its one element to end the sweep.
    stop: Any


INSTANCES_DONE, ITEMS_MADE = range(2)
