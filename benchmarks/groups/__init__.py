"""Every row, by group, in the order of docs/performance.md."""

from benchmarks.groups import (
    accuracy,
    answers,
    datalog,
    dense,
    depth,
    growth,
    jobs,
    search,
    tagging,
    treebank,
)

GROUPS = {
    "treebank": treebank.ROWS,
    "dense": dense.ROWS,
    "tagging": tagging.ROWS,
    "datalog": datalog.ROWS,
    "depth": depth.ROWS,
    "jobs": jobs.ROWS,
    "growth": growth.ROWS,
    "search": search.ROWS,
    "accuracy": accuracy.ROWS,
    "answers": answers.ROWS,
}
