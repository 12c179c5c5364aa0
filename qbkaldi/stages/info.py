"""The `info` stage: the formats' own descriptions, and those of reports, audio and settings."""

import re
from collections.abc import Callable
from pathlib import Path

from qbkaldi.formats import describe as formats
from qbkaldi.formats.analyses.kaldi import read_kaldi_analysis
from qbkaldi.formats.audio.sounds import open_sound
from qbkaldi.formats.describe import Facts
from qbkaldi.formats.kaldi.sniffing import first_bytes
from qbkaldi.formats.stored.phonetic_trees import describe_phonetic_tree
from qbkaldi.stages.adaptation.report import has_report, read_report

_AUDIO = re.compile(
    rb"(RIF[FX]|RF64)....WAVE|riff\x2e\x91|FORM....AIF|caff\0|\.snd\0|NIST_1A|fLaC|OggS|ID3[\x02-\x04]\0",
    re.DOTALL,
)
_PHONETIC_TREE = re.compile(rb"(\s*#[^\n]*\n)*\s*[^\s:#]+:\s")


def describe(path: Path) -> Facts:
    """Read all of `path`, so that damage is an error."""
    if has_report(path):
        return _adaptation(path)
    if path.is_file() and (read_facts := _reader_of(path)):
        return read_facts(path)
    return formats.describe(path)


def _reader_of(path: Path) -> Callable[[Path], Facts] | None:
    if path.name == "report.json" and has_report(path.parent):
        return lambda path: [("kind", "report of `qbkaldi adapt`"), *_report_facts(path.parent)]
    if re.fullmatch(r"(mfcc|plp|fbank).*\.conf", path.name):
        return _analysis
    if ".jsonl" in path.suffixes:
        return _cuts
    head = first_bytes(path)
    if path.suffix == ".tree" and _PHONETIC_TREE.match(head):
        return describe_phonetic_tree
    return _audio if _AUDIO.match(head) else None


def _report_facts(out: Path) -> Facts:
    report = read_report(out)
    return [
        ("command", report.command),
        *(("result", line) for line in report.summary().splitlines()),
    ]


def _adaptation(out: Path) -> Facts:
    """Each model and state is read too."""
    facts = [("kind", "output of `qbkaldi adapt`"), *_report_facts(out)]
    if any((out / name).exists() for name in ("final.mdl", "trans.ark", "regtree_trans.ark")):
        facts += formats.describe(out)[1:]
    for name, pattern in (("speakers' Kaldi models", "models/*.mdl"), ("states", "state/*.state")):
        if count := sum(bool(formats.describe(path)) for path in out.glob(pattern)):
            facts.append((name, str(count)))
    return facts


def _analysis(path: Path) -> Facts:
    analysis = read_kaldi_analysis(path, None)
    return [
        ("kind", f"{analysis.kind.upper()} options"),
        ("sampling rate", f"{analysis.sample_rate} Hz"),
        ("frame shift", f"{analysis.frame_shift:g} ms"),
        ("dimension", str(analysis.dim)),
    ]


def _audio(path: Path) -> Facts:
    with open_sound(path) as sound:
        n_samples = sum(len(block) for block in sound.blocks())
        facts = [
            ("kind", f"{sound.format} audio"),
            ("sampling rate", f"{sound.rate} Hz"),
            ("channels", str(sound.n_channels)),
            ("seconds", f"{n_samples / sound.rate:.2f}"),
        ]
        if sound.flaw:
            facts.append(("flaw", f"it {sound.flaw}"))
        return facts


def _cuts(path: Path) -> Facts:
    """No audio or features are loaded."""
    from qbkaldi.formats.lhotse.manifests import read_parts, speakers_of

    parts = read_parts(path)
    return [
        ("kind", "Lhotse cut manifest"),
        ("speakers", str(len(set(speakers_of(parts).values())))),
        ("utterances", str(len(parts))),
        ("seconds", f"{sum(part.duration for part in parts.values()):.2f}"),
    ]
