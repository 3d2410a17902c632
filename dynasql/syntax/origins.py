"""The items of the compiler's own relations, as a user would write them."""

from __future__ import annotations

from dynasql.syntax.roles import GIVEN_TRUTHS, GIVEN_VALUES, KEY, VALUE, HelperName, origin_of
from dynasql.syntax.terms import operands
from dynasql.syntax.tree import Item, Node, Relation, companion, rewrite, substitute


def holds_value(relation: Relation) -> bool:
    """Whether its last argument is the value of the item that the others name."""
    return relation.roles[-1:] in ((VALUE,), (GIVEN_VALUES,), (GIVEN_TRUTHS,))


def as_written(item: Item) -> Item:
    name, args = item.name, item.args[: len(item.args) - holds_value(item.relation)]
    if isinstance(name, HelperName) and name.call and len(name.call[0].args) == len(args):
        copy, call = name.call
        written = substitute(call, dict(zip(copy.args, args, strict=True)))
        return Item(origin_of(name), tuple(rewrite(a, _inner) for a in operands(written)))
    found = Item(origin_of(name), args, place=item.place)
    return companion(found, KEY) if item.relation.roles[:1] == (KEY,) else found


def _inner(node: Node) -> Node | None:
    return as_written(node) if isinstance(node, Item) else None
