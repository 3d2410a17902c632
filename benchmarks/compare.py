"""Run each workload beside its peers, check that the answers agree, and update the docs."""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs/performance.md"


def require_installed(packages: Iterable[str]) -> None:
    missing = [
        name for name in dict.fromkeys(packages) if not any(metadata.distributions(name=name))
    ]
    if missing:
        remedy = f"pip install -r {ROOT / 'benchmarks/requirements.txt'}"
        sys.exit(f"not installed: {', '.join(missing)}\nrun: {remedy}")


def parse_options(names: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--repeats", type=int, help="runs of each side (default: 3)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, once; writes nothing")
    parser.add_argument(
        "--only", choices=["ours", "peers"], help="time one side, once; checks and writes nothing"
    )
    parser.add_argument(
        "--results",
        type=Path,
        default=ROOT / "build/compare.json",
        help="where each workload's last results are kept (default: build/compare.json)",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.workloads if name not in names]:
        parser.error(f"no workload is called {unknown[0]}: choose from {', '.join(names)}")
    if options.repeats is None:
        options.repeats = 1 if options.quick or options.only else 3
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    options.workloads = options.workloads or names
    return options


def main() -> None:
    require_installed(["psutil"])
    from workloads import WORKLOADS, report
    from workloads.measure import measure, run_round, warm_up

    options = parse_options(list(WORKLOADS))
    chosen = {name: WORKLOADS[name] for name in options.workloads}
    writes = not (options.quick or options.only)
    peers = [peer for each in chosen.values() for peer in each.peers if options.only != "ours"]
    require_installed([*peers, "matplotlib"] if writes else peers)
    records = report.load(options.results) if writes else {}

    warm_up()
    for name, workload in chosen.items():
        print(name, file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            rows = workload.rows(Path(folder), options.quick)
            if options.only:
                for _ in range(options.repeats):
                    run_round(rows, options.only)
                continue
            results = measure(rows, options.repeats)
        versions = "".join(f"; {peer} {metadata.version(peer)}" for peer in workload.peers)
        records[name] = report.Record(results, f"Median of {options.repeats}{versions}.")
        if writes:
            report.save(options.results, records)

    if not options.only:
        print(report.table([each for name in chosen for each in records[name].results]))
    if not writes:
        return
    if missing := [name for name in WORKLOADS if name not in records]:
        print(f"{PAGE} is unchanged until these have results too: {' '.join(missing)}")
    else:
        report.publish(PAGE, records, {name: each.method for name, each in WORKLOADS.items()})
        print(f"wrote {PAGE} and its chart")


if __name__ == "__main__":
    main()
