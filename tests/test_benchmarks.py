"""The benchmarks' harness, and the pages that it writes."""

import shutil

import pytest

from benchmarks import pages, results
from benchmarks.cli import main
from benchmarks.groups import GROUPS
from benchmarks.harness import Contest, Finding, Row, Run


def race(title, seconds, answer=1, **options):
    """Its sides give their own times: ours in turn from `seconds`, and the peer's always 2."""
    times = iter(seconds)
    contest = Contest("Tiny", lambda: Run(next(times), answer), lambda: Run(2, 1), warm_ups=0)
    return Row(title, lambda _: contest, "Peer", **options)


def marked(*names):
    return "".join(f"Prose.\n<!-- results: {n} -->\nold\n<!-- end of results -->\n" for n in names)


def test_runs_in_pieces_fill_the_pages(tmp_path, capsys, monkeypatch):
    for name in ("docs", "benchmarks"):
        (tmp_path / name).mkdir()
    page, readme = tmp_path / pages.PAGE, tmp_path / pages.README
    page.write_text(marked("machines", "first", "second"))
    readme.write_text(marked("headline"))
    groups = {
        "first": [
            race("Lost", [50, 8, 7], headline=True),
            race("Won", [1, 1, 1]),
            race("Absent", [], needs=("no-such-peer",)),
        ],
        "second": [race("Wrong", [1], answer=3), Row("Found", lambda _: Finding("Tiny", "42"))],
    }

    assert main(["--write", "won", "absent"], groups, tmp_path) == 0
    assert "skipped, as no-such-peer is not installed" in capsys.readouterr().err
    assert main(["--write", "lost", "second"], groups, tmp_path) == 1
    assert "wrong answer: 1 of 1 numbers differ, such as 3, not 1" in capsys.readouterr().err

    lost = "| Lost | Tiny | 8 s | Peer: 2 s | 4x slower |\n"
    text = page.read_text()
    assert f"{lost}| Won | Tiny | 1 s | Peer: 2 s | 2x faster |\n" in text
    assert "| Found | Tiny | 42 |" in text and results.this_machine() in text
    assert text.count("Prose.") == 3 and not any(x in text for x in ("\nold\n", "Wrong", "Absent"))
    assert lost in readme.read_text() and "Won" not in readme.read_text()
    assert "4x slower" in (tmp_path / pages.PICTURE).read_text()

    monkeypatch.setattr(results, "this_machine", lambda: "another")
    with pytest.raises(SystemExit):
        main(["--write", "won"], groups, tmp_path)
    assert "run the whole group" in capsys.readouterr().err


def test_the_manual_shows_the_kept_results(tmp_path, monkeypatch):
    for name in (pages.PAGE, pages.README, results.RESULTS):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(results.ROOT / name, tmp_path / name)
    monkeypatch.setattr(pages, "_draw", lambda *_: None)
    pages.publish(tmp_path, GROUPS)
    for name in (pages.PAGE, pages.README):
        assert (tmp_path / name).read_text("utf-8") == (results.ROOT / name).read_text("utf-8")
