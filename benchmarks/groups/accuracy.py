"""What the bundled parsers, taggers and samplers achieve on held-out public data."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import dynasql
from benchmarks.groups import segmentation
from benchmarks.harness import Finding, Row, require
from benchmarks.inputs import Facts, Inputs
from benchmarks.processes import command, table
from dynasql.formats.corpora.trees import Tree, read_trees, trees_under

LONGEST = 15
FRAGMENT_SWEEPS = 3
# Only every ninth tree is used, to keep the full run short.
FRAGMENT_STRIDE = 9


def _spelled(tree: Tree | str) -> str:
    if isinstance(tree, str):
        return tree.replace("(", "-LRB-").replace(")", "-RRB-")
    return f"({tree.label} {' '.join(map(_spelled, tree.children))})"


def _gum(inputs: Inputs, longest_trained: float = math.inf) -> tuple[Path, Path]:
    """Every tenth document is held out, and its short sentences are the test."""

    def written(name: str, files: Sequence[Path], longest: float) -> Path:
        trees = (tree for file in files for tree in trees_under(file))
        return inputs.write(
            name, "\n".join(_spelled(t) for t in trees if len(t.words()) <= longest)
        )

    files = sorted(inputs.public("gum").rglob("*.ptb"))
    others = [file for file in files if file not in files[9::10]]
    return written("train.mrg", others, longest_trained), written("test.mrg", files[9::10], LONGEST)


def _scored(test: Path, *arguments: str | Path) -> Finding:
    parses = test.with_name("parses.csv")
    command("best", *arguments, "--sentences", test, "--out", parses, "--quiet")
    scores = command("score", "--gold", test, parses, "--format", "csv").answer
    score = pd.read_csv(io.StringIO(scores)).iloc[0]
    # Far below any of these parsers, and far above one with a fault.
    require(score["f1"] > 60, "the F1 is low")
    return Finding(
        f"{score['sentences']:.0f} GUM sentences, of which {score['parsed']:.0f} parse",
        f"F1 {score['f1']:.1f}: precision {score['precision']:.1f}, recall {score['recall']:.1f}",
    )


def read_off(rules: str, inputs: Inputs, longest_trained: float = math.inf) -> Finding:
    train, test = _gum(inputs, longest_trained)
    return _scored(test, rules, "--treebank", train)


def latent(inputs: Inputs) -> Finding:
    grammar = inputs.public("latent/wsj_1.gr.binary").with_suffix("")
    return _scored(_gum(inputs)[1], "latent.rules", "--grammar", grammar)


def split(inputs: Inputs) -> Finding:
    (train, test), grammar = _gum(inputs, LONGEST), inputs.folder / "split.lt"
    flags = ("--treebank", train, "--split", "2", "--iterations", "20", "--out", grammar)
    _require_rising(table("train", "split.rules", *flags))
    return _scored(test, "cky.rules", "--grammar", grammar)


def fragments(inputs: Inputs) -> Finding:
    """Both models have the rules of all trees, so that none is impossible."""
    trees = [_spelled(tree) for tree in read_trees(inputs.public("gum"))[::FRAGMENT_STRIDE]]
    training, test = [tree for n, tree in enumerate(trees, 1) if n % 10], trees[9::10]

    def score(sweeps: int, **priors: Any) -> float:
        grammar = dynasql.FragmentGrammar.from_trees(trees, rare=1, **priors)
        grammar.run_mcmc(training, sweeps, 1, resample=True)
        return math.fsum(grammar.log_likelihood(test)["log_weight"])

    plain, ours = score(0, adaptor=True, discount=1), score(FRAGMENT_SWEEPS)
    require(ours > plain > -math.inf, "the fragment grammar does not beat the PCFG")
    return Finding(
        f"{len(training):,} GUM trees, and {len(test)} held out",
        f"Held-out log likelihood {ours:,.1f}; a Dirichlet PCFG has {plain:,.1f}",
    )


def _ewt(inputs: Inputs) -> list[Facts]:
    """The development part, to train on, and the test part."""
    paths = (inputs.public(f"ud-ewt/en_ewt-ud-{part}.conllu") for part in ("dev", "test"))
    names = ("word/3", "end/1", "upos/3", "deprel/3")
    return [{name: part[name] for name in names} for part in map(dynasql.read_conllu, paths)]


def _only(facts: Facts, examples: pd.Series) -> Facts:
    return {name: rows[rows["example"].isin(examples)] for name, rows in facts.items()}


def _short(facts: Facts, longest: float, most: int | None = None) -> Facts:
    ends = pd.concat(rows for name, rows in facts.items() if name.endswith("end/1"))
    lengths = ends.groupby("example")["length"].max()
    return _only(facts, lengths.index[lengths <= longest][:most].to_series())


def _without(facts: Facts, unwanted: str) -> Facts:
    return {name: rows for name, rows in facts.items() if name != unwanted}


def _without_punctuation(facts: Facts) -> Facts:
    """In this treebank no punctuation has a dependent that is a word."""
    tags = facts["upos/3"].assign(word=facts["word/3"]["word"], head=facts["deprel/3"]["head"])
    kept = tags[tags["upos"] != "PUNCT"].copy()
    numbers = kept.groupby("example").cumcount() + 1
    renumbered = dict(zip(zip(kept["example"], kept["stop"], strict=True), numbers, strict=True))
    arcs = zip(kept["example"], kept["head"], strict=True)
    heads = [renumbered[example, head] if head else 0 for example, head in arcs]
    kept = kept.assign(start=numbers - 1, stop=numbers, dependent=numbers, head=heads)
    return {
        "word/3": kept[["example", "word", "start", "stop"]],
        "upos/3": kept[["example", "upos", "start", "stop"]],
        "end/1": kept.groupby("example", as_index=False).agg(length=("stop", "max")),
        "deprel/3": kept[["example", "head", "dependent"]],
    }


def _require_rising(history: pd.DataFrame) -> None:
    objective = history.get("log_posterior", history["log_likelihood"])
    require(
        not (objective.diff() < -1e-9 * objective.abs()).any(), "training lowered its objective"
    )


def _trained(rules: str, facts: Facts, **options: Any) -> dynasql.Trained:
    model = dynasql.train(dynasql.Program.load(rules), facts=facts, **options)
    _require_rising(model.history)
    return model


def _best(model: dynasql.Trained, facts: Facts, goal: str, items: str) -> pd.DataFrame:
    with model.program.run(facts=facts | model.parameters, outputs="end(N)") as chart:
        return chart.best(pattern=goal, items=items)


def _sizes(training: Facts, test: Facts) -> str:
    return f"{len(training['word/3']):,} EWT words, and {len(test['word/3']):,} held out"


def tagger(rules: str, goal: str, longest: float, inputs: Inputs, **options: Any) -> Finding:
    training, test = (_short(_without(part, "deprel/3"), longest) for part in _ewt(inputs))
    model = _trained(rules, training, **options)
    found = _best(model, _without(test, "upos/3"), goal, "tag(_,Stop,_,Tag)")
    seen, gold = (each["upos/3"].assign(word=each["word/3"]["word"]) for each in (training, test))
    gold = gold.merge(found, "left", left_on=["example", "stop"], right_on=["example", "Stop"])
    commonest = seen.groupby("word")["upos"].agg(lambda tags: tags.mode()[0])
    right = gold["Tag"] == gold["upos"]
    unseen = right[~gold["word"].isin(seen["word"])]
    baseline = gold["word"].map(commonest).fillna("NOUN") == gold["upos"]
    return Finding(
        _sizes(training, test),
        f"{right.mean():.1%} of tags, and {unseen.mean():.1%} on unseen words; "
        f"each word's commonest tag gets {baseline.mean():.1%}",
    )


def _attachments(model: dynasql.Trained, test: Facts, goal: str) -> str:
    found = _best(model, _without(test, "deprel/3"), goal, "head(D,H)")
    arcs = test["deprel/3"].merge(test["end/1"])
    arcs = arcs.merge(found, "left", left_on=["example", "dependent"], right_on=["example", "D"])
    right = arcs["head"] == arcs["H"]
    baseline = arcs["head"] == (arcs["dependent"] + 1) % (arcs["length"] + 1)
    return f"{right.mean():.1%} of heads; the next word gets {baseline.mean():.1%}"


def eisner(inputs: Inputs) -> Finding:
    training, test = (_short(part, LONGEST) for part in _ewt(inputs))
    model = _trained("eisner.rules", training, method="lbfgs", l2=1, iterations=15)
    return Finding(_sizes(training, test), _attachments(model, test, "all"))


def dmv(inputs: Inputs) -> Finding:
    training, test = (_short(_without_punctuation(part), 10) for part in _ewt(inputs))
    model = _trained("dmv.rules", _without(training, "deprel/3"), iterations=20)
    return Finding(_sizes(training, test), _attachments(model, test, "goal"))


def _pronunciations(inputs: Inputs) -> Facts:
    lexicon = dynasql.read_parallel(inputs.public("cmudict/cmudict.dict"), format="lexicon")
    return _only(lexicon, lexicon["source_end/1"]["example"][::50])


def _translations(inputs: Inputs) -> Facts:
    return dynasql.read_parallel(*(inputs.public(f"parallel/train.{x}.000") for x in ("en", "ja")))


def _short_translations(inputs: Inputs) -> Facts:
    return _short(_translations(inputs), 7, most=100)


def aligner(rules: str, read: Callable[[Inputs], Facts], inputs: Inputs) -> Finding:
    facts = read(inputs)
    logs = _trained(rules, facts, iterations=5).history["log_likelihood"]
    rise = f"Five steps of EM raise the log likelihood from {logs[0]:,.0f} to {logs[5]:,.0f}"
    return Finding(f"{len(facts['source_end/1']):,} pairs", rise)


_crf = partial(tagger, "crf.rules", "all", LONGEST, method="lbfgs", l2=0.3, iterations=20)
ROWS = [
    Row("`cky.rules`", partial(read_off, "cky.rules")),
    Row("`collins.rules`", partial(read_off, "collins.rules")),
    Row("`latent.rules`, with the WSJ grammar", latent),
    Row("`cky.rules`, from short trees", partial(read_off, "cky.rules", longest_trained=LONGEST)),
    Row("`split.rules`, from short trees", split),
    Row("`hmm.rules`, counted", partial(tagger, "hmm.rules", "goal", math.inf, iterations=0)),
    Row("`crf.rules`", _crf),
    Row("`eisner.rules`", eisner),
    Row("`dmv.rules`", dmv),
    Row("`edit.rules`", partial(aligner, "edit.rules", _pronunciations)),
    Row("`ibm1.rules`", partial(aligner, "ibm1.rules", _translations)),
    Row("`itg.rules`", partial(aligner, "itg.rules", _short_translations)),
    Row("An adaptor grammar", segmentation.accuracy),
    Row("A fragment grammar", fragments),
]
