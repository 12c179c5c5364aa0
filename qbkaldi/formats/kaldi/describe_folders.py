"""Describes Kaldi's experiment, graph, lang and data folders."""

from collections.abc import Mapping
from pathlib import Path

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.kaldi.describe_objects import context_fact, graph_facts, model_facts
from qbkaldi.formats.kaldi.describe_tables import describe_script
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.formats.kaldi.keyed import read_symbols
from qbkaldi.formats.kaldi.lang import read_lang
from qbkaldi.formats.kaldi.openfst import read_fst
from qbkaldi.formats.kaldi.results import read_transforms
from qbkaldi.formats.kaldi.scripts import named_files, script_lines
from qbkaldi.formats.speech.kaldi_folders import read_speakers, read_transcripts
from qbkaldi.formats.speech.wav_scp import read_clips, read_segments
from qbkaldi.model.context import DecisionTree


def _experiment(folder: Path) -> Facts:
    system = read_experiment(folder)
    facts = [("kind", "Kaldi experiment folder"), *model_facts(system.model)]
    if isinstance(system.model.context, DecisionTree):
        facts.append(context_fact(system.model.context))
    return [
        *facts,
        ("features", system.front_end.summary),
        ("speaker-adaptively trained", "yes" if system.first_pass_model else "no"),
        ("transforms", str(len(read_transforms(folder)))),
    ]


def _graph(folder: Path) -> Facts:
    words = read_symbols(folder / "words.txt")
    return [
        ("kind", "Kaldi graph folder"),
        *graph_facts(read_fst(folder / "HCLG.fst")),
        ("symbols", str(len(words))),
    ]


def _lang(folder: Path) -> Facts:
    phones, lexicon = read_lang(folder)
    unknown = (word for word, number in lexicon.words.items() if number == lexicon.unknown)
    return [
        ("kind", "Kaldi lang folder"),
        ("phones", str(len(phones.names))),
        ("silence phones", " ".join(phones.names[phone] for phone in sorted(phones.silence))),
        ("words", str(len(lexicon.words))),
        ("unknown word", next(unknown, "none")),
    ]


def _features(script: Path) -> Facts:
    if not any(named_files(line.rest) for line in script_lines(script)):
        return [
            (
                "features",
                "not read: no file that feats.scp names is found from the working directory",
            )
        ]
    names = {"entries": "with features", "rows": "frames", "columns": "dimension"}
    facts = describe_script(script)
    return [
        (names.get(name, name), fact) for name, fact in facts if name not in ("kind", "first key")
    ]


def _data(folder: Path) -> Facts:
    has_audio = (folder / "wav.scp").exists() and not (folder / "feats.scp").exists()
    segments = read_segments(folder) if has_audio else {}
    if has_audio and not (folder / "utt2spk").exists():
        speaker_of: Mapping[str, str] = {
            utterance: segment.recording for utterance, segment in segments.items()
        }
    else:
        speaker_of = read_speakers(folder)
    if (folder / "text").exists():
        transcripts: Mapping[str, list[str]] = read_transcripts(folder / "text", speaker_of)
    else:
        transcripts = {}

    facts = [
        ("kind", "Kaldi data folder"),
        ("speakers", str(len(set(speaker_of.values())))),
        ("utterances", str(len(speaker_of))),
        ("with transcripts", str(len(transcripts.keys() & speaker_of.keys()))),
    ]
    if has_audio:
        facts.append(
            ("with audio", str(len(read_clips(folder, segments).keys() & speaker_of.keys())))
        )
    elif (folder / "feats.scp").exists():
        facts += _features(folder / "feats.scp")
    return [*facts, ("cmvn.scp", "yes" if (folder / "cmvn.scp").exists() else "no")]


def _transforms(folder: Path) -> Facts:
    return [
        ("kind", "folder of Kaldi transforms"),
        ("transforms", str(len(read_transforms(folder)))),
    ]


_SIGNS = {
    "final.mdl": _experiment,
    "HCLG.fst": _graph,
    "L.fst": _lang,
    "utt2spk": _data,
    "wav.scp": _data,
    "trans.1": _transforms,
    "trans.ark": _transforms,
    "regtree_trans.ark": _transforms,
}


def describe(path: Path) -> Facts | None:
    for sign, facts in _SIGNS.items():
        if (path / sign).exists():
            return facts(path)
    return None
