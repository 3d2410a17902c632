"""The tables of docs/performance.md and the README, and the picture, all from the kept results.

`python -m benchmarks.pages` writes them again without measuring anything.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.groups import GROUPS
from benchmarks.harness import Row
from benchmarks.results import ROOT, Record, Result, load

Groups = Mapping[str, Sequence[Row]]
PAGE, PICTURE, README = "docs/performance.md", "docs/performance.svg", "README.md"
_FASTER, _SLOWER = "#0072b2", "#d55e00"


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 99.5 else f"{number:.2g}"


def duration(seconds: float) -> str:
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(seconds * 1000)} ms"


def _cost(result: Result, side: int) -> str:
    seconds, peak = result.seconds[side], result.peak_bytes[side]
    if seconds <= 0:
        return "too brief to time"
    return duration(seconds) + (f", {peak / 1e9:.2f} GB" if peak else "")


def _verdict(result: Result) -> str:
    if result.ratio is None:
        return ""
    factor = _rounded(max(result.ratio, 1 / result.ratio))
    return "level" if factor == "1" else f"{factor}x {'slower' if result.ratio > 1 else 'faster'}"


def _markdown(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def tabulate(results: Sequence[Result], mark_single_runs: bool = True) -> str:
    races = [
        [
            each.title + (" (one run)" if mark_single_runs and each.runs == 1 else ""),
            each.size,
            _cost(each, 0),
            f"{each.peer}: {_cost(each, 1)}",
            _verdict(each),
        ]
        for each in results
        if each.seconds
    ]
    findings = [[each.title, each.size, each.finding] for each in results if each.finding]
    both = (
        _markdown(["Work", "Input", "dynasql", "Beside", "dynasql is"], races),
        _markdown(["Work", "Input", "Result"], findings),
    )
    return "\n\n".join(filter(None, both))


def _machines(records: Mapping[str, Record]) -> str:
    groups: dict[str, list[str]] = defaultdict(list)
    for name, record in records.items():
        groups[record.machine].append(name)
    rows = []
    for machine, names in groups.items():
        peers = {" ".join(pair) for name in names for pair in records[name].versions.items()}
        rows.append([", ".join(f"`{name}`" for name in names), machine, ", ".join(sorted(peers))])
    return _markdown(["Groups", "Measured on", "Peers"], rows)


def _draw(results: Sequence[Result], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    ratios = [each.ratio or 1 for each in results]
    figure = Figure(figsize=(10, 0.8 + 0.26 * len(results)), layout="constrained")
    axes, places = figure.subplots(), range(len(results))
    colours = [_SLOWER if ratio > 1 else _FASTER for ratio in ratios]
    axes.barh(places, [ratio - 1 for ratio in ratios], 0.6, left=1, color=colours)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.set(xscale="log", ylim=(len(results) - 0.5, -0.5))
    axes.set_xlabel("dynasql's time over the peer's (left is faster)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(places, [f"{each.title} / {each.peer}".replace("`", "") for each in results])
    axes.secondary_yaxis("right").set_yticks(places, [_verdict(each) for each in results])
    axes.grid(axis="x", alpha=0.3)
    # The same results give the same file.
    with rc_context({"svg.hashsalt": "dynasql", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


def _filled(path: Path, blocks: Mapping[str, str]) -> str:
    text = path.read_text("utf-8")
    for name, block in blocks.items():
        begin, end = f"<!-- results: {name} -->", "<!-- end of results -->"
        marked = re.search(rf"{re.escape(begin)}((?:(?!<!--).)*){end}", text, re.DOTALL)
        if not marked:
            raise SystemExit(f"{path} needs the line {begin} and then the line {end}")
        text = f"{text[: marked.start(1)]}\n\n{block}\n\n{text[marked.end(1) :]}"
    return text


def publish(root: Path, groups: Groups) -> None:
    """The pages show the rows that exist now, in their order."""
    records = load(root)
    shown: dict[str, list[tuple[Row, Result]]] = {}
    for name, rows in groups.items():
        kept = {(r.title, r.peer): r for r in records[name].results} if name in records else {}
        shown[name] = [(r, kept[r.title, r.peer]) for r in rows if (r.title, r.peer) in kept]
    blocks = {
        name: tabulate([result for _, result in pairs]) or "This group has no results yet."
        for name, pairs in shown.items()
    }
    blocks["machines"] = _machines({name: records[name] for name in groups if shown[name]})
    everything = [pair for pairs in shown.values() for pair in pairs]
    headline = tabulate([result for row, result in everything if row.headline])
    texts = {
        PAGE: _filled(root / PAGE, blocks),
        README: _filled(root / README, {"headline": headline}),
    }
    # Other rows compare dynasql with itself.
    if races := [r for _, r in everything if r.ratio and not r.peer.startswith("our ")]:
        _draw(races, root / PICTURE)
    for name, text in texts.items():
        (root / name).write_text(text, "utf-8")


if __name__ == "__main__":
    publish(ROOT, GROUPS)
