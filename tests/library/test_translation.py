"""IBM model 1 against every alignment, and the ITG against every synchronous tree."""

import itertools

import sequence_checks as checks

BINARY = [("straight", "s", "s", "t"), ("inverted", "s", "t", "s"), ("inverted", "t", "t", "t")]


def alignments(source, target):
    for choices in itertools.product(range(len(source) + 1), repeat=len(target)):
        links = sorted((i, j) for j, i in enumerate(choices, 1) if i)
        used = [
            ("translate", source[i - 1], word) if i else ("insert", word)
            for i, word in zip(choices, target, strict=True)
        ]
        yield links, used + [("choice", len(source))] * len(target)


def test_ibm1():
    texts = [("aba", "xy"), ("b", "yyx"), ("", "x"), ("ab", "")]
    examples = [list(alignments(*text)) for text in texts]
    uniform = {("choice", n): 1 / (n + 1) for n in range(4)}
    facts = checks.pairs(texts)
    checks.check_generative(
        "ibm1.rules", facts, examples, lambda key: key[:-1], "link(I,J)", uniform
    )


def synchronous_trees(label, source, target):
    """Each side is a list of (position, word)."""
    match source, target:
        case [], []:
            return
        case [(i, e)], [(j, f)]:
            yield [(i, j)], [("pair", label, e, f)]
        case [(_, e)], []:
            yield [], [("source_only", label, e)]
        case [], [(_, f)]:
            yield [], [("target_only", label, f)]
    for rule, m, n in itertools.product(BINARY, range(len(source) + 1), range(len(target) + 1)):
        near, far = (target[:n], target[n:])[:: 1 if rule[0] == "straight" else -1]
        if rule[1] == label and (source[:m] or near) and (source[m:] or far):
            for (links, used), (more, also) in itertools.product(
                synchronous_trees(rule[2], source[:m], near),
                synchronous_trees(rule[3], source[m:], far),
            ):
                yield links + more, [rule, *used, *also]


def test_itg():
    texts = [("aba", "xy"), ("b", "yx"), ("", "xx")]
    examples = [
        list(synchronous_trees("s", *(list(enumerate(side, 1)) for side in text))) for text in texts
    ]
    facts = checks.pairs(texts) | {"start": [("s",)]}
    checks.check_generative("itg.rules", facts, examples, lambda key: key[1], "link(I,J,_)")
