"""Every parse of a short sentence, by plain enumeration. Nothing here uses dynasql."""

import itertools
import math
from collections import Counter, defaultdict
from typing import NamedTuple


class Parse(NamedTuple):
    tree: str
    # The parameters that it multiplies, and the (label, start, stop) of its constituents.
    uses: tuple = ()
    spans: tuple = ()


def weight(parse, weights):
    return math.prod(weights[each] for each in parse.uses)


def em_history(parses, weights, group):
    """The log likelihood before and after one step of EM. Weights with no group are fixed."""

    def normalised(amounts):
        totals = Counter()
        for key, amount in amounts.items():
            totals[group(key)] += amount
        return {
            key: amount / totals[group(key)] if group(key) and totals[group(key)] else weights[key]
            for key, amount in amounts.items()
        }

    def likelihood(weights):
        return sum(math.log(sum(weight(p, weights) for p in each)) for each in parses)

    first = normalised(weights)
    counts = dict.fromkeys(weights, 0.0)
    for each in parses:
        total = sum(weight(parse, first) for parse in each)
        for parse in each:
            for key in parse.uses:
                counts[key] += weight(parse, first) / total
    return [likelihood(first), likelihood(normalised(counts))]


def read_rules(text):
    """`weight parent --> children` lines, as weights by (parent, *children)."""
    rows = (line.replace("-->", "").split() for line in text.strip().splitlines())
    return {tuple(symbols): float(number) for number, *symbols in rows}


def _joined(parts, label=None, uses=(), spans=()):
    inside = " ".join(part.tree for part in parts if part.tree)
    return Parse(
        inside if label is None else f"({label} {inside}".rstrip() + ")",
        sum((part.uses for part in parts), uses),
        sum((part.spans for part in parts), spans),
    )


def cfg_parses(rules, words, terminal=None):
    """For a grammar in which no symbol derives itself. `terminal` may parse a terminal's tokens."""
    parents = [rule[0] for rule in rules]

    def parses(symbol, i, k, above):
        if symbol not in parents:
            if terminal:
                return terminal(symbol, words[i:k])
            return [Parse(symbol)] if words[i:k] == [symbol] else []
        if (symbol, i, k) in above:
            return []
        found = []
        for rule in (rule for rule in rules if rule[0] == symbol and (rule[1:] or i == k)):
            for cuts in itertools.combinations_with_replacement(range(i, k + 1), len(rule[2:])):
                pieces = zip(rule[1:], itertools.pairwise([i, *cuts, k]), strict=False)
                children = [parses(x, *span, {*above, (symbol, i, k)}) for x, span in pieces]
                found += [
                    _joined(parts, symbol, (rule,), ((symbol, i, k),))
                    for parts in itertools.product(*children)
                ]
        return found

    return parses(parents[0], 0, len(words), set())


def latent_parses(rules, words, label="ROOT_0"):
    """One unary rule, then a word or a binary rule. A word ends in no _0 or _1."""
    found = []
    for unary in (r for r in rules if r[0] == label and len(r) == 2 and "_" in r[1]):
        for rule in (r for r in rules if r[0] == unary[1]):
            options = [[Parse(words[0])]] if list(rule[1:]) == words else []
            for j in range(1, len(words) if len(rule) == 3 else 0):
                left = latent_parses(rules, words[:j], rule[1])
                options += itertools.product(left, latent_parses(rules, words[j:], rule[2]))
            for parts in options:
                below = _joined(parts, None if rule[0][0] == "@" else rule[0], (rule,))
                found.append(_joined([below], None if label == rule[0] else label, (unary,)))
    return found


def show_category(category, is_argument=False):
    """A category is a name, or (result, slash, argument)."""
    if isinstance(category, str):
        return category
    result, slash, argument = category
    text = show_category(result) + slash + show_category(argument, True)
    return f"[{text}]" if is_argument else text


def ccg_readings(lexicon, changes, words):
    """Every derivation of an S, with no normal form, in a list for each distinct meaning."""

    def constant(name, category):
        if isinstance(category, str):
            return name
        result, _, argument = category
        return lambda x: constant(f"{name}({written(x, argument)})", result)

    def written(meaning, category):
        if isinstance(category, str):
            return meaning
        return written(meaning(constant("x", category[2])), category[0])

    def combined(function, other, slash):
        (category, f, _), (given, g, _) = function, other
        if category[1:] == (slash, given):
            yield category[0], f(g)
        if given[1:2] == (slash,) and category[1:] == (slash, given[0]):
            yield (category[0], slash, given[2]), lambda x: f(g(x))

    def derivations(i, k):
        found = [
            (x, constant(f"{i}{x}", x), _joined([Parse(w)], show_category(x), ((w, x),)))
            for w, x in lexicon
            if [w] == words[i:k]
        ]
        for j in range(i + 1, k):
            for left, right in itertools.product(derivations(i, j), derivations(j, k)):
                for x, meaning in (*combined(left, right, "/"), *combined(right, left, "\\")):
                    found.append((x, meaning, _joined([left[2], right[2]], show_category(x))))
        return found + [
            (y, constant(f"<{meaning}>", y), _joined([parse], show_category(y), ((x, y),)))
            for x, meaning, parse in found
            for source, y in changes
            if source == x
        ]

    readings = defaultdict(list)
    for category, meaning, parse in derivations(0, len(words)):
        if category == "S":
            readings[meaning].append(parse)
    return list(readings.values())


class Collins:
    """Trees are NLTK's. A head has the first label of HEADS that occurs, and is the last such."""

    HEADS = ("VP", "VB", "NN")

    def __init__(self, trees):
        self.counts = defaultdict(Counter)
        for tree in trees:
            self.counts["root"][self._count(tree)[:2]] += 1
        self.pairs = {(n.label(), n[self._head(n)].label()) for t in trees for n in _phrases(t)}

    def _head(self, children):
        labels = [child.label() for child in children]
        return max(n for n, x in enumerate(labels) if x == next(filter(labels.count, self.HEADS)))

    def _count(self, node):
        if isinstance(node[0], str):
            self.counts["lexicon", node.label()][node[0]] += 1
            return node.label(), node.label(), node[0]
        children, head = [self._count(child) for child in node], self._head(node)
        for outcome, contexts in self._events(node.label(), children, head):
            for context in contexts:
                if context[0] != "lexicon":
                    self.counts[context][outcome] += 1
        return node.label(), *children[head][1:]

    def _events(self, parent, children, head):
        """Each outcome, with its contexts from the fullest to the barest."""
        label, tag, word = children[head][:3]
        yield label, [("head", parent, tag, word), ("head", parent, tag), ("head", (parent, tag))]
        for side, modifiers in (("right", children[head + 1 :]), ("left", children[:head][::-1])):
            for n, modifier in enumerate([*modifiers, ("stop",)]):
                place, kind = (parent, label, side, n == 0), modifier[:2]
                yield kind, [(place, tag, word), (place, tag), (place,)]
                if n < len(modifiers):
                    contexts = [(place, kind, tag, word), (place, kind, tag), ("lexicon", kind[1])]
                    yield modifier[2], contexts

    def _smoothed(self, outcome, contexts):
        seen = self.counts[contexts[0]]
        if len(contexts) == 1:
            return seen[outcome] / (seen.total() or 1)
        if not seen and len(contexts) == 2 and contexts[1][0] != "lexicon":
            return 0.0
        trust = seen.total() / (seen.total() + 5 * len(seen) or 1)
        lower = self._smoothed(outcome, contexts[1:])
        return trust * self._smoothed(outcome, contexts[:1]) + (1 - trust) * lower

    def _over(self, children):
        for head, child in enumerate(children):
            for parent in sorted(parent for parent, label in self.pairs if label == child[0]):
                events = self._events(parent, children, head)
                own = math.prod(itertools.starmap(self._smoothed, events))
                if chance := own * math.prod(each[3] for each in children):
                    tree = f"({parent} {' '.join(each[4] for each in children)})"
                    yield parent, *child[1:3], chance, tree

    def _constituents(self, words):
        """(label, tag, word, probability, tree), for a treebank with no cycle of unary rules."""
        lexicon = [(c[1], seen) for c, seen in self.counts.items() if c[0] == "lexicon"]
        found = [(t, t, w, 1.0, f"({t} {w})") for t, seen in lexicon for w in seen if [w] == words]
        for size in range(1, len(words)):
            for cuts in itertools.combinations(range(1, len(words)), size):
                spans = itertools.pairwise([0, *cuts, len(words)])
                for children in itertools.product(
                    *(self._constituents(words[i:k]) for i, k in spans)
                ):
                    found += self._over(children)
        for child in found:
            found += self._over([child])
        return found

    def parses(self, words):
        """(tree, probability) for each way to choose a tree and its heads."""
        chances = (
            (tree, self._smoothed((x, t), ["root"]) * self._smoothed(w, [("lexicon", t)]) * chance)
            for x, t, w, chance, tree in self._constituents(words)
        )
        return [pair for pair in chances if pair[1]]


def _phrases(tree):
    return [node for node in tree.subtrees() if not isinstance(node[0], str)]
