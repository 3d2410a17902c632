"""Taggers and dependency parsers on UD English EWT, edit distance on CMUdict, and word alignment.

Name any of hmm, crf, eisner, dmv, edit, ibm1 and itg to run only those.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
from harness import data, print_table

import dynasql

Facts = dict[str, pd.DataFrame]


def treebank(part: str) -> Facts:
    tables = dynasql.read_conllu(data(f"ud-ewt/en_ewt-ud-{part}.conllu"))
    return {name: tables[name] for name in ("word/3", "end/1", "upos/3", "deprel/3")}


def only(facts: Facts, examples: pd.Series) -> Facts:
    return {name: table[table["example"].isin(examples)] for name, table in facts.items()}


def short(facts: Facts, longest: int) -> pd.Series:
    ends = pd.concat(table for name, table in facts.items() if name.endswith("end/1"))
    lengths = ends.groupby("example")["length"].max()
    return lengths.index[lengths <= longest].to_series()


def without(facts: Facts, *names: str) -> Facts:
    return {name: table for name, table in facts.items() if name not in names}


def without_punctuation(facts: Facts) -> Facts:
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


def trained(name: str, facts: Facts, **options: Any) -> dynasql.Trained:
    """Neither EM nor L-BFGS may ever lower its objective."""
    result = dynasql.train(dynasql.Program.load(name), facts=facts, **options)
    history = result.history
    objective = history.get("log_posterior", history["log_likelihood"])
    if (objective.diff() < -1e-9 * objective.abs()).any():
        sys.exit(f"training {name} lowered its objective: {objective.tolist()}")
    return result


def best(model: dynasql.Trained, facts: Facts, goal: str, items: str) -> pd.DataFrame:
    with model.program.run(facts=facts | model.parameters, outputs="end(N)") as chart:
        return chart.best(pattern=goal, items=items)


def report(training: Facts, test: Facts, accuracies: dict[str, pd.Series]) -> None:
    sizes = [f"{len(each['end/1']):,} ({len(each['word/3']):,})" for each in (training, test)]
    shares = [f"{right.mean():.1%}" for right in accuracies.values()]
    print_table(["Training sentences (words)", "Test", *accuracies], [[*sizes, *shares]])


def tagging(name: str, goal: str, longest: int | None = None, **options: Any) -> None:
    training, test = (without(treebank(part), "deprel/3") for part in ("dev", "test"))
    if longest:
        training, test = (only(each, short(each, longest)) for each in (training, test))
    model = trained(name, training, **options)
    found = best(model, without(test, "upos/3"), goal, "tag(_,Stop,_,Tag)")
    seen, gold = (each["upos/3"].assign(word=each["word/3"]["word"]) for each in (training, test))
    gold = gold.merge(found, "left", left_on=["example", "stop"], right_on=["example", "Stop"])
    commonest = seen.groupby("word")["upos"].agg(lambda tags: tags.mode()[0])
    right = gold["Tag"] == gold["upos"]
    accuracies = {
        "Accuracy": right,
        "On unseen words": right[~gold["word"].isin(seen["word"])],
        "Commonest tag": gold["word"].map(commonest).fillna("NOUN") == gold["upos"],
    }
    report(training, test, accuracies)


def attachments(model: dynasql.Trained, test: Facts, goal: str) -> pd.Series:
    found = best(model, without(test, "deprel/3"), goal, "head(D,H)")
    keys = {"left_on": ["example", "dependent"], "right_on": ["example", "D"]}
    both = test["deprel/3"].merge(found, "left", **keys)
    return both["head"] == both["H"]


def chains(test: Facts) -> dict[str, pd.Series]:
    arcs = test["deprel/3"].merge(test["end/1"])
    return {
        "Head is the next word": arcs["head"] == (arcs["dependent"] + 1) % (arcs["length"] + 1),
        "The previous word": arcs["head"] == arcs["dependent"] - 1,
    }


def eisner() -> None:
    training, test = (only(each, short(each, 15)) for each in map(treebank, ("dev", "test")))
    model = trained("eisner.rules", training, method="lbfgs", l2=1, iterations=15)
    report(training, test, {"Attachment": attachments(model, test, "all"), **chains(test)})


def dmv() -> None:
    parts = (without_punctuation(treebank(part)) for part in ("dev", "test"))
    training, test = (only(each, short(each, 10)) for each in parts)
    accuracies = {}
    for iterations in (0, 20):
        model = trained("dmv.rules", without(training, "deprel/3"), iterations=iterations)
        accuracies[f"After {iterations} iterations"] = attachments(model, test, "goal")
    report(training, test, accuracies | chains(test))


def rising(name: str, facts: Facts) -> dynasql.Trained:
    model = trained(name, facts, iterations=5)
    likelihoods = [f"{value:,.0f}" for value in model.history["log_likelihood"]]
    titles = ["Pairs", "Log likelihood at first", *map(str, range(1, len(likelihoods)))]
    print_table(titles, [[f"{len(facts['source_end/1']):,}", *likelihoods]])
    return model


def edit() -> None:
    lexicon = dynasql.read_parallel(data("cmudict/cmudict.dict"), format="lexicon")
    entries = lexicon["source_end/1"]["example"]
    model = rising("edit.rules", only(lexicon, entries[::50]))
    with model.program.run(
        facts=only(lexicon, entries[10_001::40_000]) | model.parameters
    ) as chart:
        print(*chart.best()["tree"], sep="\n")


def parallel() -> Facts:
    return dynasql.read_parallel(data("parallel/train.en.000"), data("parallel/train.ja.000"))


def ibm1() -> None:
    table = rising("ibm1.rules", parallel()).parameters["translate/2"]
    likeliest = table.sort_values("weight").groupby("e")["f"].last()
    print(likeliest[["dog", "book", "mother", "tomorrow"]].to_dict())


def itg() -> None:
    pairs = parallel()
    rising("itg.rules", only(pairs, short(pairs, 7).iloc[:100]))


PARTS: dict[str, Callable[[], None]] = {
    "hmm": lambda: tagging("hmm.rules", "goal", iterations=0),
    "crf": lambda: tagging("crf.rules", "all", 15, method="lbfgs", l2=0.3, iterations=20),
    **{part.__name__: part for part in (eisner, dmv, edit, ibm1, itg)},
}


def main() -> None:
    warnings.simplefilter("ignore", dynasql.DynaWarning)
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"no such part: {', '.join(sorted(unknown))}")
    for name in sys.argv[1:] or PARTS:
        print(f"{name}.rules\n")
        started = time.process_time()
        PARTS[name]()
        print(f"{time.process_time() - started:.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
