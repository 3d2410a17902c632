"""The workloads of compare.py, by name, in the order of its table."""

from workloads import datalog, dense, hmm, paths, sentence, treebank

WORKLOADS = {
    "treebank": treebank.INSIDE,
    "em": treebank.EM,
    "sentence": sentence.WORKLOAD,
    "dense": dense.WORKLOAD,
    "hmm": hmm.WORKLOAD,
    "grid": paths.GRID,
    "random": paths.RANDOM,
    "closure": datalog.CLOSURE,
    "generation": datalog.GENERATION,
}
