"""report.html, in a real browser."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from support.browser import evaluated
from support.outputs import report_of, speakers_of

from qbkaldi.model.fit import UtteranceFit
from qbkaldi.stages.adaptation.page import write_page
from qbkaldi.stages.adaptation.report import Report, SpeakerReport

MARKUP = "</script><!--<script><img src=x><b>&amp;'\"{{data}}話"
HELPERS = """
    const all = (selector) => [...document.querySelectorAll(selector)];
    const texts = (selector) => all(selector).map((node) => node.textContent);
    const names = () => texts("#speakers td button");
    const enter = (selector, value, kind) => { $(selector).value = value; $(selector).dispatchEvent(new Event(kind)); };
"""


def page_of(folder, speakers, text="data", doubtful=(), findings=()):
    report = Report(
        f"qbkaldi adapt {text}",
        text,
        {"method": "qb", "data": text},
        {"a_b": text},
        speakers,
        [text],
    )
    write_page(replace(report, findings=findings), doubtful, folder)
    return folder / "report.html"


def speaker(name, gain, **fields):
    return SpeakerReport(
        name,
        **{"adapted": True, "utterances": 3, "seconds": 9.0, "total_seconds": 9.0, **fields},
        right_phone_unadapted=None if gain is None else 0.2,
        right_phone_adapted=None if gain is None else 0.2 + gain / 10,
    )


def crowd(n):
    """Every hundredth speaker got worse, every 250th was not adapted, and every tenth
    lost an utterance.
    """
    rng, speakers = np.random.default_rng(0), []
    for k, seconds in enumerate(np.exp(rng.uniform(0.5, 6, n)).tolist()):
        gain = -k / 5000 if k % 100 == 99 else np.log1p(seconds) * rng.uniform(0.3, 1)
        fields = {
            "total_seconds": seconds,
            "moved_phones": {f"P{p}": rng.uniform(0.5, 1) for p in rng.geometric(0.2, 5)},
            "details": {
                "cohort": {
                    kind: [f"t{t}" for t in rng.geometric(0.1, 5)] for kind in ("vowels", "stops")
                }
            },
        }
        if k % 10 == 0:
            fields["skipped"] = [
                {
                    "where": f"s{k}-1",
                    "problem": f"it has {k} frames too few.",
                    "cure": "Align again.",
                }
            ]
        if k % 250 == 0:
            gain, fields["adapted"], fields["fallbacks"] = (
                None,
                False,
                [f"fmllr: {k} frames of speech are too few"],
            )
        speakers.append(speaker(f"s{k}", gain, **fields))
    return speakers


def test_a_real_runs_page_shows_its_report(qbkaldi, in_demo, tmp_path):
    out = tmp_path / "out"
    said = qbkaldi("adapt", "data/adapt", "lang", "exp", out).err.splitlines()[1]
    assert (
        "probability went from" in said and html.escape(said) in (out / "report.html").read_text()
    )
    assert not re.search(r"https?:|\bsrc=|href=|url\(|@import", (out / "report.html").read_text())
    script = """return [texts("h1"), names(), texts("#speakers td:nth-child(3)"),
        all("circle").map((c) => c.cy.baseVal.value), $("#command").textContent,
        $("#cohorts").hidden, all("#phones .bar").length]"""
    headline, names, gains, heights, command, no_cohorts, n_bars = evaluated(
        out / "report.html", tmp_path, HELPERS + script
    )
    expected = {
        name: 100 * (each["right_phone_adapted"] - each["right_phone_unadapted"])
        for name, each in speakers_of(out).items()
    }
    assert headline == ["Phones are told apart better for all 4 speakers"] and names == sorted(
        expected, key=expected.get
    )
    assert [float(gain) for gain in gains] == pytest.approx(sorted(expected.values()), abs=0.051)
    assert np.corrcoef(heights, list(expected.values()))[0, 1] == pytest.approx(-1)
    assert command.endswith(report_of(out)["command"]) and no_cohorts and n_bars >= 5


def test_five_thousand_speakers_can_be_paged_sorted_filtered_and_found(tmp_path):
    script = """
        const seen = { headline: $("h1").textContent, marks: all("circle").length, first: names() };
        seen.reasons = texts("#problems summary");
        seen.nodes = all("body *").length - 2 * seen.marks;
        $("#next").click(); seen.range = $("#range").textContent;
        enter("#filter", "unadapted", "change"); seen.unadapted = $("#range").textContent;
        enter("#filter", "all", "change"); all("th button")[5].click(); all("th button")[5].click();
        seen.longest = names()[0];
        enter("#search", "S499", "input"); seen.found = names();
        all("circle")[0].dispatchEvent(new Event("click")); seen.opened = [names()[0], $(".detail").textContent];
        seen.cohorts = texts("#cohorts td:first-child");
        return seen;"""
    speakers = crowd(5000)
    seen = evaluated(page_of(tmp_path, speakers), tmp_path, HELPERS + script)
    assert (
        seen["headline"] == "Phones are told apart better for 4,930 of 5,000 speakers"
        and seen["marks"] == 4980
    )
    assert seen["first"] == [f"s{k}" for k in range(4999, 3499, -100)] and seen["nodes"] < 1000
    assert seen["reasons"] == [
        "500 skipped: it has … frames too few. Align again.",
        "20 fell back: fmllr: … frames of speech are too few",
    ]
    assert (seen["range"], seen["unadapted"]) == ("16–30 of 5,000", "1–15 of 20")
    assert seen["longest"] == max(speakers, key=lambda each: each.total_seconds).speaker
    assert seen["found"][0] == "s499" and len(seen["found"]) == 11
    assert (
        seen["opened"][0] == "s1"
        and ", ".join(speakers[1].details["cohort"]["stops"]) in seen["opened"][1]
    )
    assert seen["cohorts"][0] == "t1"


def test_users_text_stays_text(tmp_path):
    odd = speaker(
        MARKUP,
        1.0,
        skipped=[dict.fromkeys(("where", "problem", "cure"), MARKUP)],
        fallbacks=[MARKUP],
        unknown_words={MARKUP: 1},
        moved_phones={MARKUP: 1.0},
        details={
            "cohort": {MARKUP: [MARKUP]},
            MARKUP: [{"deep": float("nan")}, None],
            "bytes": "\udce9",
        },
    )
    script = """return [all("img, b:not(summary b)").length, names(), [document.title, ...texts(
        "#notes, #command, #settings, #phones, #cohorts, #problems, circle")], $(".detail").textContent]"""
    n_injected, names, places, detail = evaluated(
        page_of(tmp_path, [odd], MARKUP), tmp_path, HELPERS + script
    )
    assert n_injected == 0 and names == [MARKUP]
    assert len(places) == 8 and all(MARKUP in place for place in places)
    assert detail.count(MARKUP) == 9 and "deepNaN" in detail


def test_findings_come_first_and_doubtful_utterances_are_listed_as_text(tmp_path):
    doubtful = [
        UtteranceFit(f"u{k}{MARKUP}", 2.0, k / 100, "doubtful", MARKUP, words=[MARKUP])
        for k in range(12)
    ]
    script = """const first = all("#doubtful tbody tr").length; $("#doubtful button").click();
        return [$("h1").textContent, texts("#findings li"), first, texts("#doubtful td"), all("img").length]"""
    page = page_of(
        tmp_path, [speaker("ann", 1.0, doubtful=12)], doubtful=doubtful, findings=[MARKUP]
    )
    headline, findings, first, cells, n_injected = evaluated(page, tmp_path, HELPERS + script)
    assert (headline, findings, first, n_injected) == ("Check the inputs first", [MARKUP], 8, 0)
    assert len(cells) == 60 and cells[-5:] == [f"u11{MARKUP}", "2.0", "+0.11", MARKUP, MARKUP]


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ([None, None], "No gain could be measured.*2 had too little new speech to measure"),
        ([-0.5], "apart worse.*from 20.0% to 15.0%"),
        (
            [1.0, 3.0, -1.0, None],
            "better for 2 of 3 measured.*20.0% to 30.0%.*fell for 1 of the 3.*1 had too little",
        ),
    ],
)
def test_the_verdict_needs_no_script(tmp_path, gains, words):
    page = page_of(tmp_path, [speaker(str(k), gain) for k, gain in enumerate(gains)])
    assert re.search(words, page.read_text().partition("</header>")[0], re.S)
