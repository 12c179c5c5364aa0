"""`report.html`: the report as one self-contained page. The browser draws it, so it costs little to write."""

import html
import json
import re
import shlex
from collections import Counter
from pathlib import Path
from statistics import median

from qbkaldi.formats.disk.files import write_text
from qbkaldi.stages.adaptation.report import Report, SpeakerReport

_OUTCOMES = {
    "worse": "{} got worse",
    "unadapted": "{} could not be adapted",
    "unmeasured": "{} had too little new speech to measure",
}


def write_page(report: Report, out: Path) -> None:
    """Users' text reaches the page only escaped, or as JSON that the script puts in text nodes."""
    headline, finding = _verdict(report.speakers)
    texts = {
        "title": f"qbkaldi: {report.request['method']} on {report.request['data']}",
        "headline": headline,
        "finding": finding,
        "summary": report.summary().partition("\n")[0],
        "command": f"cd {shlex.quote(report.folder)}\n{report.command}",
    }
    parts = {name: html.escape(text) for name, text in texts.items()}
    parts |= {"style": _asset("css"), "script": _asset("js"), "data": _data(report)}
    page = re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], _asset("html"))
    write_text(out / "report.html", page)


def _asset(suffix: str) -> str:
    return Path(__file__).with_suffix(f".{suffix}").read_text("utf-8")


def _outcome(speaker: SpeakerReport) -> str:
    if not speaker.adapted:
        return "unadapted"
    if speaker.gain_unseen is None:
        return "unmeasured"
    return "better" if speaker.gain_unseen >= 0 else "worse"


def _verdict(speakers: list[SpeakerReport]) -> tuple[str, str]:
    """It speaks of fit, since a speaker whose likelihood rises can still have more errors."""
    counts, total = Counter(map(_outcome, speakers)), len(speakers)
    gains = [each.gain_unseen for each in speakers if each.adapted and each.gain_unseen is not None]
    rest = "; ".join(text.format(f"{counts[name]:,}") for name, text in _OUTCOMES.items() if counts[name])
    if not gains:
        return "No gain could be measured", f"Of the speakers, {rest}."
    finding = f"The median gain on held-out speech is {median(gains):+.2f} in log-likelihood a frame."
    if total == 1:
        return f"The adapted model fits {'better' if counts['better'] else 'worse'}", finding.replace("median ", "")
    if not rest:
        return f"The fit improved for all {total:,} speakers", finding
    whom = f"{len(gains):,} measured" if counts["unmeasured"] else f"{total:,} speakers"
    return f"The fit improved for {counts['better']:,} of {whom}", f"Of {total:,} speakers, {rest}. {finding}"


def _data(report: Report) -> str:
    speakers = [{**vars(each), "outcome": _outcome(each)} for each in report.speakers]
    data = {"speakers": speakers, "settings": report.settings, "notes": report.notes}
    text = json.dumps(data, separators=(",", ":"))
    if "NaN" in text or "Infinity" in text:  # among a method's details; JSON has no such numbers
        text = json.dumps(json.loads(text, parse_constant=str), separators=(",", ":"))
    return text.replace("<", "\\u003c")
