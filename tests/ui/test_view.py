"""`dynasql view`: the data in its pages, and the pages themselves in a real browser."""

import html
import json
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

SAMPLES = Path(__file__).parents[2] / "rules" / "samples"
OWLS = "view cky.rules --grammar owls.lt --sentences owls.txt"
FIELDS = ("text", "relation", "weight", "outside", "marginal", "count", "edges", "ends")
MARKUP = ["</script>", "<!--<script>", "<img/src=x/onerror=document.title=1>", "{{data}}&amp;"]
CHAIN = """
    top(X) += pair(f(X,I),I) * pair(f(X,K),K) for K is I + 1.
    pair(f(X,I),I) += mark(X,I).
    spare(X) += mark(X,_).
    mark(a,1) += 0.5. mark(a,2) += 0.25. mark(a,3) += 2. mark(b,7) += 3.
"""


def read(path):
    text = Path(path).read_text(encoding="utf-8")
    page = json.loads(re.search('type="application/json">(.*?)</script>', text)[1])
    page["list"] = [dict(zip(FIELDS, row, strict=True)) for row in page["items"]]
    page["items"] = {item["text"]: item for item in page["list"]}
    page["said"] = " ".join(page["notes"] + page["omissions"])
    return page


def viewed(text, semiring=None, facts=None, **options):
    dynasql.view(dynasql.Program(text, semiring).run(facts=facts), "page.html", **options)
    return read("page.html")


@pytest.fixture(scope="module")
def owls(tmp_path_factory):
    """The chart of the sample, and the page of "the owl hunts mice in the barn"."""
    facts = {
        **dynasql.read_grammar(SAMPLES / "owls.lt"),
        **dynasql.read_sentences(SAMPLES / "owls.txt"),
    }
    chart = dynasql.Program.load("cky.rules").run(facts=facts)
    path = tmp_path_factory.mktemp("view") / "owls.html"
    dynasql.view(chart, path, example=3)
    return chart, path


def test_a_small_page_has_the_whole_chart_with_its_numbers(owls):
    chart, path = owls
    page = read(path)
    expected = chart.outside().query("constit(X,I,K)").query("example == 3")
    assert not page["omissions"]
    assert sum(text.startswith("constit(") for text in page["items"]) == len(expected)
    assert (expected["expected_count"] == 0).any()
    for row in expected.itertuples():
        item = page["items"][f'constit("{row.X}",{row.I},{row.K})']
        found = (float(item["weight"]), float(item["outside"]), item["marginal"])
        assert found == pytest.approx((row.weight, row.outside, row.expected_count), rel=1e-5)
        assert sum(edge[2] for edge in item["edges"]) == pytest.approx(1, rel=1e-3)
    # A shared fact is counted in this example alone.
    assert page["items"]['rewrite("Det",the)']["marginal"] == pytest.approx(2)
    (heat,) = page["maps"]
    sums = expected[expected["expected_count"] > 0].groupby(["I", "K"])["expected_count"].sum()
    cells = {(i, k): marginal for i, k, marginal, *_ in heat["cells"] if marginal}
    assert cells == pytest.approx(sums.to_dict(), rel=1e-5)
    assert " ".join(word for *_, word in page["words"]) == "the owl hunts mice in the barn"


def test_each_rule_has_its_own_sql(owls):
    page = read(owls[1])
    rule = next(rule for rule in page["rules"] if rule["text"].startswith("goal"))
    statements = [page["statements"][n] for n in rule["sql"]]
    assert statements and all(f"-- line {rule['line']}:" in each for each in statements)
    assert len(statements) < len(page["statements"]) and "SELECT" in statements[0]


def test_a_cut_page_says_so_and_keeps_the_best_derivation(cli):
    outcome = cli(f"{OWLS} --example 4 --items 4 --edges 1 --semiring viterbi --out page.html")
    page = read("page.html")
    assert (outcome.status, outcome.err) == (0, "")
    assert "Raise --items" in page["said"] and "Raise --edges" in page["said"]
    assert max(len(item["edges"]) for item in page["list"]) == 1
    drawn = [page["list"][node["item"]] for node in page["tree"]["nodes"] if not node["leaf"]]
    assert len(drawn) > 4 and all(item["edges"] for item in drawn)
    assert [item["marginal"] for item in drawn] == pytest.approx([1] * len(drawn))
    assert page["tree"]["weight"] == page["goal"]["weight"]


def test_the_first_example_is_the_default_and_counts_have_no_marginals(cli):
    outcome = cli(f"{OWLS} --semiring count --out page.html")
    page = read("page.html")
    assert "showing example 1, the first of 5" in outcome.err
    assert (page["example"], page["goal"]["weight"]) == ("1", "1")
    assert "No outside weights" in page["said"] and page["tree"] and page["maps"]
    assert {item["marginal"] for item in page["list"]} == {None}


def test_a_sentence_without_a_parse_still_has_a_chart(cli, write):
    write("bad.txt", "the owl the mouse\n")
    outcome = cli("view cky.rules --grammar owls.lt --sentences bad.txt --out page.html")
    page = read("page.html")
    assert outcome.err == "warning: goal has no derivation\n"
    assert "missing" in page["goal"]["absent"] and page["tree"] is None
    assert 'constit("NP",2,4)' in page["items"] and len(page["maps"][0]["cells"]) == 6


def test_terms_another_goal_and_a_relation_that_it_does_not_need(folder):
    page = viewed(CHAIN, goal="top(_)")
    assert page["goal"]["weight"] == "0.625" and not page["maps"]
    assert page["items"]["pair(f(a,3),3)"]["marginal"] == pytest.approx(0.8)
    assert page["items"]["pair(f(b,7),7)"]["outside"] == "0"
    assert (page["items"]["spare(a)"]["weight"], page["items"]["spare(a)"]["count"]) == ("2.75", 3)


def test_a_cyclic_program_without_a_goal(folder):
    roads = pd.DataFrame({"a": ["x", "y", "x", "z"], "b": ["y", "z", "z", "x"]})
    rules = "path(x). path(B) += path(A) * edge(A,B)."
    page = viewed(rules, "tropical", {"edge": roads.assign(weight=[1, 2, 5, 1])})
    assert "has no goal" in page["said"] and page["tree"] is None
    assert [edge[1:3] for edge in page["items"]["path(z)"]["edges"]] == [["3", 1], ["5", 0]]
    assert [edge[0] for edge in page["items"]["path(x)"]["edges"]] == [None, 0]


def test_spans_are_found_whatever_their_names_and_weights_may_underflow(folder):
    page = viewed("""
        piece(To,From) += tile(From,To). piece(To,From) += piece(To,Mid) * piece(Mid,From).
        goal += piece(3,0). tile(0,1) += 1e-200. tile(1,2) += 1e-200. tile(2,3) += 1e-200.
    """)
    assert [each["span"] for each in page["maps"]] == [[1, 0]]
    item = page["items"]["piece(2,0)"]
    assert (item["weight"], item["outside"], item["marginal"]) == ("1e-400", "1e-200", 0.5)


def test_an_approximate_chart_is_marked(folder):
    chart = dynasql.Program("goal += 1. goal += 0.5 * goal * ?on. on :- true.").run(max_rounds=3)
    with pytest.warns(dynasql.DynaWarning, match="approximate"):
        dynasql.view(chart, "page.html")
    page = read("page.html")
    assert page["approximations"] and not math.isclose(float(page["goal"]["weight"]), 2)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--example 9 --out page.html", 1, "there is no example 9"),
        ("--goal 'constit(X,0,2)' --out page.html", 1, "the goal cannot have variables"),
        ("--out nowhere/page.html", 1, "the folder for this file does not exist"),
        ("--out owls.txt", 1, "this file is an input"),
        ("--out page.csv", 2, "name an .html file"),
        ("", 2, "--out"),
    ],
)
def test_wrong_calls(cli, flags, status, message):
    outcome = cli(f"{OWLS} {flags}")
    assert outcome.status == status and message in outcome.err
    assert not list(Path().glob("*page*"))


def test_wrong_calls_from_python(folder, owls):
    for arguments, options, message in [
        (("cky.rules", "page.html"), {}, "needs a chart"),
        ((owls[0], "."), {}, "a folder"),
        ((owls[0], "page.html"), {"items": 0}, "items must be a whole number"),
    ]:
        with pytest.raises(dynasql.DynaError, match=message):
            dynasql.view(*arguments, **options)


DRIVER = """<script>{
const one = (selector) => document.querySelector(selector);
const texts = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
const next = (name, on) => new Promise((done) => on.addEventListener(name, done, {once: true}));
const type = (text) => {
  one("#search").value = text;
  one("#search").dispatchEvent(new Event("input"));
  return texts(".result .item");
};
const follow = (link) => {
  link.dispatchEvent(new MouseEvent("click", {bubbles: true}));
  return next("hashchange", window);
};
const seen = {};
(async () => { STEPS })().catch((error) => (seen.error = String(error))).then(() => {
  document.body.innerHTML = "<output></output>";
  one("output").textContent = JSON.stringify(seen);
});
}</script>"""


@pytest.fixture
def browse(tmp_path):
    """Open a page, take some steps in JavaScript, and give what they put in `seen`."""
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    browser = next(filter(None, found), None)
    if browser is None:
        pytest.skip("install chromium, or put it on PATH, to test the viewer in a browser")

    def run(path, steps):
        driven = tmp_path / "driven.html"
        page = Path(path).read_text(encoding="utf-8")
        driven.write_text(page + DRIVER.replace("STEPS", steps), encoding="utf-8")
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
        flags += " --disable-background-networking --disable-component-update"
        flags += " --window-size=1400,900 --virtual-time-budget=10000 --dump-dom"
        flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
        done = subprocess.run([*command, driven.as_uri()], capture_output=True, timeout=120)
        shown = re.search("<output>({.*})</output>", done.stdout.decode())
        assert shown, done.stderr.decode()[-2000:]
        return json.loads(html.unescape(shown[1]))

    return run


def test_exploring_in_a_browser(browse, owls):
    steps = """
        seen.start = texts(".name");
        seen.leaves = texts("#tree .leaf text").join(" ");
        seen.unused = type("constit(S,0,4)");
        seen.pattern = type("constit(X,2,_)").length;
        type("vp 2,7");
        await follow(one(".result"));
        seen.figures = texts(".figure b");
        seen.shares = texts("#antecedents .edge-heading b");
        seen.words = texts("#sentence .current").join(" ");
        for (const side of ["antecedents", "consequents"]) {
          one(`#${side} details`).open = true;
          await next("toggle", one(`#${side} details`));
          seen[side] = texts(`#${side} .nested .branch .item`);
        }
        one("#own-rules button").click();
        seen.sql = one("#sql").open && one("#sql pre").textContent.includes("SELECT");
        await follow(one('.cell[data-span="0:4:7"]'));
        seen.cell = texts(".name, .result .item, .node.current text");
        seen.fetched = performance.getEntriesByType("resource").length;
    """
    assert browse(owls[1], steps) == {
        "start": ["goal"],
        "leaves": "the owl hunts mice in the barn",
        "unused": ['constit("S",0,4)'],
        "pattern": 4,
        "figures": ["0.000378", "0.14", "1"],
        "shares": ["60.0%", "40.0%"],
        "words": "hunts mice in the barn",
        "antecedents": ['rewrite("VP","V","NP")', 'constit("V",2,3)', 'constit("NP",3,4)'],
        "consequents": ["goal"],
        "sql": True,
        "cell": ['constit("PP",4,7)', "PP", 'constit("PP",4,7)'],
        "fetched": 0,
    }


def test_markup_stays_text_in_a_browser(browse, folder):
    words = pd.DataFrame({"w": MARKUP, "i": range(4), "k": range(1, 5), "example": "</title>"})
    rules = """
        :- tree(word(W,_,_), W).
        run(I,K) += word(_,I,K) * ?ok("</script>"). run(I,K) += run(I,J) * word(_,J,K).
        goal += run(0,4). ok("</script>").
    """
    viewed(rules, facts={"word": words})
    steps = """
        seen.words = [texts("#sentence span"), texts("#tree text")];
        type("</" + "script> word");
        await follow(one(".result"));
        seen.name = one(".name").textContent;
        seen.title = document.title;
        seen.elements = [document.images.length, document.scripts.length];
    """
    assert browse("page.html", steps) == {
        "words": [MARKUP, MARKUP],
        "name": 'word("</script>",0,1)',
        "title": "rules, example </title>",
        "elements": [0, 3],
    }
