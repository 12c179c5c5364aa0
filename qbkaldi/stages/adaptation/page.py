"""`report.html`: the report as one self-contained page.

The browser draws it, so it costs little to write.
"""

import html
import json
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from qbkaldi.formats.disk.files import write_text
from qbkaldi.model.fit import UtteranceFit
from qbkaldi.stages.adaptation.report import Report, SpeakerReport

_WORDS_SHOWN = 12
_OUTCOMES = {
    "unadapted": "{} could not be adapted",
    "unmeasured": "{} had too little new speech to measure",
}


def write_page(report: Report, doubtful: Sequence[UtteranceFit], out: Path) -> None:
    """Users' text reaches the page only escaped, or as JSON that the script puts in text nodes."""
    headline, finding = _verdict(report)
    if report.findings:
        headline = "Check the inputs first"
    texts = {
        "title": f"qbkaldi: {report.request['method']} on {report.request['data']}",
        "headline": headline,
        "finding": finding,
        "summary": report.summary().partition("\n")[0],
        "command": f"cd {shlex.quote(report.folder)}\n{report.command}",
    }
    parts = {name: html.escape(text) for name, text in texts.items()}
    parts |= {"style": _asset("css"), "script": _asset("js"), "data": _data(report, doubtful)}
    page = re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], _asset("html"))
    write_text(out / "report.html", page)


def _asset(suffix: str) -> str:
    return Path(__file__).with_suffix(f".{suffix}").read_text("utf-8")


def _outcome(speaker: SpeakerReport) -> str:
    if not speaker.adapted:
        return "unadapted"
    if speaker.right_phone_change is None:
        return "unmeasured"
    return "better" if speaker.right_phone_change >= 0 else "worse"


def _verdict(report: Report) -> tuple[str, str]:
    """The headline, and the sentences below it."""
    counts = Counter(map(_outcome, report.speakers))
    total = len(report.speakers)
    n_measured = counts["better"] + counts["worse"]
    rest = "; ".join(
        text.format(f"{counts[name]:,}") for name, text in _OUTCOMES.items() if counts[name]
    )
    if not n_measured:
        return "No gain could be measured", f"Of the speakers, {rest}."
    finding = report.leading_measure()
    if total == 1:
        return f"The adapted model tells phones apart {_outcome(report.speakers[0])}", finding
    if rest:
        finding += f" Of all {total:,}, {rest}."
    if counts["better"] == total:
        return f"Phones are told apart better for all {total:,} speakers", finding
    whom = f"{n_measured:,} measured" if counts["unmeasured"] else f"{total:,} speakers"
    return f"Phones are told apart better for {counts['better']:,} of {whom}", finding


def _data(report: Report, doubtful: Sequence[UtteranceFit]) -> str:
    speakers = [{**vars(each), "outcome": _outcome(each)} for each in report.speakers]
    data: dict[str, object] = {
        "speakers": speakers,
        "settings": report.settings,
        "notes": report.notes,
        "findings": report.findings,
    }
    data["doubtful"] = [
        [fit.utterance, fit.seconds, fit.fit, fit.reason, _opening(fit.words)] for fit in doubtful
    ]
    text = json.dumps(data, separators=(",", ":"))
    if "NaN" in text or "Infinity" in text:  # among a method's details; JSON has no such numbers
        text = json.dumps(json.loads(text, parse_constant=str), separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _opening(words: Sequence[str]) -> str:
    return " ".join(words[:_WORDS_SHOWN]) + " \u2026" * (len(words) > _WORDS_SHOWN)
