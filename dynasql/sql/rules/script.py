"""A plan's main statements, as a script for people to read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from dynasql.plan.ground.ground_steps import Ground
from dynasql.plan.steps import AllRanks, ByRank, Create, Cut, Derive, Join, Load, Loop, Recursive
from dynasql.plan.sweeps.sweep_steps import Index, PlanStep, Structure, Sweep
from dynasql.sql.build import Statement
from dynasql.sql.rules import derive, pruning, ranked_statement, rounds, sweep_statements
from dynasql.sql.rules import recursive_statement as recursive
from dynasql.sql.rules.join_queries import Context
from dynasql.syntax.printer import show_rule


def show_sql(
    steps: Iterable[PlanStep | Index], context: Context, ranked: bool = False
) -> Iterator[str]:
    for step in steps:
        match step:
            case Load(table) | Create(table):
                yield from _shown(derive.create_table(table))
            case Index():
                yield from _shown(sweep_statements.index(step, context))
            case Sweep(structure, kept) if kept:
                yield from _sweep(structure, context)
            case Sweep():
                yield "-- a kernel sweeps the same instances in reverse\n"
            case Ground(_, in_sql):
                yield from show_sql((each for own in in_sql for each in own), context)
            case Derive():
                yield from _builds(step.joins, context)
                yield from _shown(derive.derive(step, True, context, ranked))
            case Cut():
                yield from _shown(pruning.cut(step, context, False))
            case Loop(recursive=Recursive() as whole):
                for each in recursive.closure(whole, context):
                    yield from _shown(each)
                yield from show_sql(whole.afterwards, context)
            case Loop():
                yield from _loop(step, context)
            case ByRank(at_once=AllRanks() as ranks):
                for each in ranked_statement.every_rank(ranks, context):
                    yield from _shown(each)
            case ByRank(ranking, _, _, body):
                yield f"-- for each $rank from {ranking.low} to {ranking.high}:\n"
                yield from show_sql(body, context, ranked=True)
                yield "-- end of the ranks\n"


def _sweep(structure: Structure, context: Context) -> Iterator[str]:
    for block in (*structure.facts, *structure.conditions):
        for statement in sweep_statements.fact_indexes(block).values():
            yield from _shown(statement)
    yield from show_sql(structure.label_steps, context)
    yield from _shown(sweep_statements.label_instances(structure, context))
    for stage in structure.stages:
        for number, (source, copy) in enumerate(stage.copies.items()):
            yield from _shown(sweep_statements.copy_cells(stage, number, source, copy))
        yield from show_sql(stage.steps, context)
        yield from _shown(sweep_statements.cell_instances(stage, context))
    yield "-- a kernel sweeps each rule's cell instances times its label instances\n"


def _loop(loop: Loop, context: Context) -> Iterator[str]:
    for member in loop.members:
        yield from _shown(rounds.create_delta(member.table))
        if not loop.naive:
            start = member.start
            yield from _builds(start.joins, context)
            yield from _shown(rounds.propose(member.table, start.joins, start.seeds, context))
    yield "-- for each $round, until nothing changes:\n"
    for member in loop.members:
        yield from _shown(rounds.add_new(member.table))
        yield from _shown(rounds.update(member.table, loop.naive))
    for member in loop.members:
        yield from _builds(member.start.joins if loop.naive else member.changes, context)
        if loop.naive:
            yield from _shown(rounds.recompute(member, context))
        else:
            yield from _shown(rounds.propose(member.table, member.changes, None, context))
    yield "-- end of the rounds\n"


def _builds(joins: Iterable[Join], context: Context) -> Iterator[str]:
    for join in joins:
        for step in join.builds:
            yield from _shown(derive.build(step, context))


def _shown(statement: Statement | None) -> Iterator[str]:
    if statement is None:
        return
    notes = [statement.label]
    for rule in statement.rules:
        notes.append((f"line {rule.place.line}: " if rule.place else "") + show_rule(rule))
    comments = [f"-- {line}" for note in notes for line in note.splitlines()]
    yield "\n".join([*comments, statement.pretty() + ";\n"])
