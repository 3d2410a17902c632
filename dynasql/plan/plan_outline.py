"""A plan as an indented outline."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from dynasql.analysis.costs import Costs
from dynasql.analysis.linear_forms import combination
from dynasql.plan.ground.ground_steps import Ground
from dynasql.plan.steps import (
    Action,
    Assign,
    ByRank,
    Collect,
    Cut,
    Derive,
    Exclude,
    Join,
    Load,
    Loop,
    Recursive,
    Scan,
    Slot,
    Version,
    WorkingTable,
)
from dynasql.plan.sweeps.sweep_steps import Block, PlanStep, Sweep
from dynasql.syntax.printer import show, show_rule
from dynasql.syntax.tree import Item, Match, Node, Rule, Var, general_item, rewrite


def show_plan(steps: Iterable[PlanStep], costs: Costs, indent: str = "") -> Iterator[str]:
    for step in steps:
        yield from (indent + line for line in _step(step, costs))


def _step(step: PlanStep, costs: Costs) -> Iterator[str]:
    match step:
        case Load(table):
            yield f"load {table.relation}"
        case Sweep():
            yield from _sweep(step, costs)
        case Ground():
            yield from _ground(step, costs)
        case Derive(table, _, seeds):
            role = "seed" if table.name.endswith("__seeds") else "derive"
            yield f"{role} {table.relation} by {table.values.name}" + (
                ", with its seeds" if seeds else ""
            )
            yield from _joins(step.joins, costs)
        case Cut(table, prune):
            yield f"prune {table.relation} by {prune.method}({prune.amount})"
        case Loop(recursive=Recursive() as whole):
            unless = ", if no step can improve a value" if whole.bounded else ""
            yield from show_plan((each for each in whole.starts if each.joins or each.seeds), costs)
            yield f"until nothing changes, in one statement{unless}:"
            yield from show_plan((*whole.helpers, *whole.steps), costs, "  ")
            yield from show_plan(whole.afterwards, costs)
        case Loop():
            yield from _loop(step, costs)
        case ByRank(ranking, tables, _, body):
            how = ", in one statement" if step.at_once else ""
            yield f"for each rank from {ranking.low} to {ranking.high}{how}:"
            for table in tables:
                item = general_item(table.relation)
                form = combination(ranking.forms[table.relation], item.args)
                yield f"  rank of {show(item)} is {show(form.node())}"
            yield from show_plan(body, costs, "  ")
        case Collect(table):
            yield f"keep {table.relation}"


def _sweep(sweep: Sweep, costs: Costs) -> Iterator[str]:
    structure, reverse = sweep.structure, sweep.reverse
    if sweep.kept or not reverse:
        yield f"sweep {structure.region.kernel.value}:"
        for stage in structure.stages:
            for block in stage.blocks:
                yield f"  {describe_block(block)}"
            for rule in stage.rules:
                yield f"    {show_rule(rule.rule)}"
                for side, instances in (("cells", rule.cells), ("labels", rule.labels)):
                    if instances and instances.join.actions:
                        yield from (f"      {side}:", *_actions(instances.join, " " * 8))
                yield from (f"      {line}" for line in _cost(rule.rule, costs))
    if reverse:
        wanted = ", ".join(dict.fromkeys(str(block.split.relation) for block in reverse.results))
        yield from [f"sweep back, for the {reverse.adjoint.value} of {wanted}"] if wanted else ()
    for block in sweep.kept:
        part = "the best derivations' items of " if block in sweep.marked else ""
        yield f"write {part}{block.split.relation} as rows"


def _ground(step: Ground, costs: Costs) -> Iterator[str]:
    for steps in step.in_sql:
        yield from show_plan(steps, costs)
    names = ", ".join(str(table.relation) for table in step.tables)
    yield f"or, if that is slow, solve the ground graph of {names}"


def describe_block(block: Block) -> str:
    item = general_item(block.split.relation)
    cell, label = (
        ",".join(show(item.args[n]) for n in positions)
        for positions in (block.split.cells, block.split.labels)
    )
    return f"{show(item)} has the cell ({cell}) and " + (
        f"the label ({label})" if label else "no label"
    )


def _actions(join: Join, indent: str) -> Iterator[str]:
    first = next(iter(join.scans), None)
    return (indent + _action(action, action is first) for action in join.actions)


def _loop(loop: Loop, costs: Costs) -> Iterator[str]:
    starts = [member.start for member in loop.members]
    if loop.naive:
        yield "until nothing changes, from the last round's values:"
        yield from show_plan(starts, costs, "  ")
        return
    yield from show_plan((start for start in starts if start.joins or start.seeds), costs)
    order = f", taking updates in {loop.agenda} order" if loop.agenda else ""
    yield f"until {'the goal is final' if loop.goal else 'nothing changes'}{order}:"
    for member in loop.members:
        yield f"  update {member.table.relation} by {member.table.values.name}"
        yield from ("  " + line for line in _joins(member.changes, costs))


def _joins(joins: Iterable[Join], costs: Costs) -> Iterator[str]:
    for join in joins:
        yield f"  {show_rule(join.rule)}"
        yield from _actions(join, "    ")
        yield from (f"    {line}" for line in _cost(join.rule, costs))


def _cost(rule: Rule, costs: Costs) -> Iterator[str]:
    if powers := costs.of(rule):
        product = " * ".join(d.name + (f"^{n}" if n > 1 else "") for d, n in powers.items())
        sizes = ", ".join(f"{d.name} = {d.size:,.0f}" for d in powers)
        yield f"cost {product}, where {sizes}"
    for one, other in costs.unrelated(rule):
        yield f"warning: a cross product, as nothing joins {show(one)} to {show(other)}"


def _action(action: Action, is_first: bool) -> str:
    if isinstance(action, Assign):
        return f"let  {show(action.variable)} = {_expression(action.value)}"
    if isinstance(action, Exclude):
        return f"drop {_atom(action.table, action.args)}"
    if not isinstance(action, Scan):
        return f"keep {_expression(action)}"
    words = ["scan" if is_first else "join", _atom(action.table, action.args)]
    if action.version is not Version.CURRENT:
        words.insert(1, action.version.value)
    elif action.window:
        least, most = action.window
        words.append(f"from {least:g}{'' if least == most else ' or more'} ranks back")
    words += [f"where {_expression(test)}" for test in action.tests]
    return " ".join(words)


def _atom(table: WorkingTable, args: tuple[Node, ...]) -> str:
    if table.algebra is None:
        return show(Match(table.relation.name, args))
    return show(Item(table.relation.name, args[table.per_example :]))


def _expression(node: Node) -> str:
    return show(
        rewrite(node, lambda n: Var(f"value{n.index + 1}") if isinstance(n, Slot) else None)
    )
