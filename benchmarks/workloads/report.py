"""Results as they are kept between runs, and as a table and a chart."""

from __future__ import annotations

import json
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from harness import markdown_table

from workloads.measure import Result

FORMAT_VERSION = 1
BEGIN, END = "<!-- begin compare.py -->", "<!-- end compare.py -->"
COLOURS = {"missed": "#d55e00", "met": "#0072b2", "stretch met": "#009e73", "": "#888888"}


@dataclass(frozen=True)
class Record:
    """One workload's results, and the versions and repeats that gave them."""

    results: list[Result]
    conditions: str


def load(path: Path) -> dict[str, Record]:
    if not path.exists():
        return {}
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format_version"] != FORMAT_VERSION:
            sys.exit(f"{path} is of format {stored['format_version']}, not {FORMAT_VERSION}")
        return {
            name: Record([Result(**each) for each in record["results"]], record["conditions"])
            for name, record in stored["workloads"].items()
        }
    except (OSError, ValueError, KeyError, TypeError) as error:
        sys.exit(f"cannot read {path} as results ({error!r}): remove it, or change --results")


def save(path: Path, records: Mapping[str, Record]) -> None:
    workloads = {name: asdict(record) for name, record in records.items()}
    stored = {"format_version": FORMAT_VERSION, "workloads": workloads}
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.write_text(json.dumps(stored, indent=1), encoding="utf-8")
    unfinished.replace(path)


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def _duration(seconds: float) -> str:
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(seconds * 1000)} ms"


def _ratio(ratio: float | None) -> str:
    if ratio is None:
        return ""
    if round(ratio, 2) == 1:
        return "level"
    return f"{_rounded(ratio)}x slower" if ratio > 1 else f"{_rounded(1 / ratio)}x faster"


def table(results: Sequence[Result]) -> str:
    titles = ["Workload", "Peer", "dynasql", "Peer's time", "dynasql is", "Required", "Stretch"]
    rows = [
        [
            each.title,
            each.peer,
            _duration(each.ours) + (f", {each.peak_bytes / 1e9:.2f} GB" if each.peak_bytes else ""),
            _duration(each.theirs),
            *map(_ratio, (each.ratio, each.required, each.stretch)),
            each.verdict,
        ]
        for each in results
    ]
    return markdown_table([*titles, "Target"], rows)


def draw(results: Sequence[Result], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 1.2 + 0.3 * len(results)), layout="constrained")
    axes, places = figure.subplots(), range(len(results))
    for verdict, colour in COLOURS.items():
        if chosen := [n for n in places if results[n].verdict == verdict]:
            widths = [results[n].ratio - 1 for n in chosen]
            axes.barh(chosen, widths, 0.55, left=1, color=colour, label=verdict or "no requirement")
    for target, fill in (("required", "black"), ("stretch", "white")):
        limits = [getattr(each, target) or float("nan") for each in results]
        axes.scatter(limits, places, 30, fill, marker="D", edgecolors="black", label=target)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.set(xscale="log", ylim=(len(results) - 0.5, -0.5))
    axes.set_xlabel("dynasql's time / the peer's (left is faster)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(places, [f"{each.title} / {each.peer}".replace("`", "") for each in results])
    axes.secondary_yaxis("right").set_yticks(places, [_ratio(each.ratio) for each in results])
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    # The same results give the same file.
    with rc_context({"svg.hashsalt": "dynasql", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


def publish(page: Path, records: Mapping[str, Record], methods: Mapping[str, str]) -> None:
    """Rewrite what lies between the page's markers, or add it at the end. Draw the chart too."""
    results = [each for name in methods for each in records[name].results]
    chart = page.with_suffix(".svg")
    notes = [
        textwrap.fill(
            " ".join(f"- `{name}`: {method} {records[name].conditions}".split()),
            100,
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
        for name, method in methods.items()
    ]
    picture = f"![Each workload's time, relative to its peer's]({chart.name})"
    section = "\n\n".join([BEGIN, picture, table(results).rstrip(), "\n".join(notes), END])
    text = page.read_text(encoding="utf-8")
    if BEGIN not in text and END not in text:
        text += f"\n{BEGIN}{END}\n"
    before, _, rest = text.partition(BEGIN)
    _, closed, after = rest.partition(END)
    if not closed:
        sys.exit(f"{page} needs the line {BEGIN} and then the line {END}")
    draw(results, chart)
    page.write_text(before + section + after, encoding="utf-8")
