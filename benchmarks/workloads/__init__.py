"""The workloads of compare.py, by name, in the order of its table."""

from workloads import crf, datalog, dense, hmm, paths, release, sentence, treebank

WORKLOADS = {
    "treebank": treebank.INSIDE,
    "em": treebank.EM,
    "sentence": sentence.WORKLOAD,
    "dense": dense.WORKLOAD,
    "hmm": hmm.WORKLOAD,
    "crf": crf.WORKLOAD,
    "grid": paths.GRID,
    "random": paths.RANDOM,
    "closure": datalog.CLOSURE,
    "generation": datalog.GENERATION,
    "training": release.TRAINING,
    "latent": release.LATENT,
    "markov": release.MARKOV,
    "others": release.OTHERS,
}
