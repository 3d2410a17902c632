"""Which child heads a phrase of the Penn Treebank, in the manner of Collins (1999)."""

from __future__ import annotations

from collections.abc import Sequence

# For each label: whether to look from the right, and the labels to look for, best first.
_PREFERENCES = {
    "ADJP": (False, "NNS QP NN $ ADVP JJ VBN VBG ADJP JJR NP JJS DT FW RBR RBS SBAR RB"),
    "ADVP": (True, "RB RBR RBS FW ADVP TO CD JJR JJ IN NP JJS NN"),
    "CONJP": (True, "CC RB IN"),
    "FRAG": (True, ""),
    "LST": (True, "LS :"),
    "NAC": (False, "NN NNS NNP NNPS NP NAC EX $ CD QP PRP VBG JJ JJS JJR ADJP FW"),
    "PP": (True, "IN TO VBG VBN RP FW"),
    "PRT": (True, "RP"),
    "QP": (False, "$ IN NNS NN JJ RB DT CD QP JJR JJS"),
    "RRC": (True, "VP NP ADVP ADJP PP"),
    "S": (False, "TO IN VP S SBAR ADJP UCP NP"),
    "SBAR": (False, "WHNP WHPP WHADVP WHADJP IN DT S SQ SINV SBAR FRAG"),
    "SBARQ": (False, "SQ S SINV SBARQ FRAG"),
    "SINV": (False, "VBZ VBD VBP VB MD VP S SINV ADJP NP"),
    "SQ": (False, "VBZ VBD VBP VB MD VP SQ"),
    "UCP": (True, ""),
    "VP": (False, "TO VBD VBN MD VBZ VB VBG VBP VP ADJP NN NNS NP"),
    "WHADJP": (False, "CC WRB JJ ADJP"),
    "WHADVP": (True, "CC WRB"),
    "WHNP": (False, "WDT WP WP$ WHADJP WHPP WHNP"),
    "WHPP": (True, "IN TO FW"),
}
# In a noun phrase each search is for any of several labels. The last, for none, sets the default.
_NOUN_SEARCHES = [
    (True, "NN NNP NNPS NNS NX NML POS JJR"),
    (False, "NP"),
    (True, "$ ADJP PRN"),
    (True, "CD"),
    (True, "JJ JJS RB QP"),
    (True, ""),
]
_PUNCTUATION = {",", ".", ":", "``", "''", "-LRB-", "-RRB-", "HYPH"}


def head_of(label: str, children: Sequence[str]) -> int:
    """The index of the head. Under an unknown label it is the first that is not punctuation."""
    searches = _NOUN_SEARCHES
    if label not in ("NP", "NX", "NML"):
        backwards, preferred = _PREFERENCES.get(label, (False, ""))
        searches = [(backwards, each) for each in (*preferred.split(), "")]
    for backwards, wanted in searches:
        order = range(len(children))[:: -1 if backwards else 1]
        found = next((i for i in order if children[i] in wanted.split()), None)
        if found is not None:
            return found
    return next((i for i in order if children[i] not in _PUNCTUATION), order[0])
