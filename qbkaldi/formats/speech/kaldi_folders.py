"""Kaldi's data folders."""

import logging
from collections.abc import Container, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from qbkaldi.formats.analyses.kaldi import find_kaldi_analysis
from qbkaldi.formats.disk.files import expect_folder, fields, read_lines, read_text
from qbkaldi.formats.kaldi.keyed import Line, by_key, keyed_lines, read_keyed
from qbkaldi.formats.kaldi.matrices import read_matrix
from qbkaldi.formats.kaldi.scripts import ScriptReader, target_stamp
from qbkaldi.formats.speech.clips import ClipAudio
from qbkaldi.formats.speech.listing import AudioSource, Listing, MatrixSource
from qbkaldi.formats.speech.wav_scp import read_clips, read_places, read_segments
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance

_FIX = "Run utils/fix_data_dir.sh on the folder."
_STRAYS = "%s: is not in utt2spk; %d such utterances are left out."
_log = logging.getLogger(__name__)


class ScriptMatrices:
    """The `MatrixSource` of a script such as `feats.scp` or `cmvn.scp`."""

    def __init__(self, path: Path, only: Container[str] | None = None) -> None:
        self.path, self.lines, self._objects = path, read_keyed(path, only), ScriptReader()

    def matrix(self, key: str) -> Floats:
        if key not in self.lines:
            raise UnusableUtterance(self.path, f"has no line for {key}.", _FIX)
        return self._objects.read(self.lines[key], read_matrix)

    def kind(self, key: str) -> None:
        return None

    def where(self, key: str) -> str:
        return self.lines[key].where

    def stamp(self, key: str) -> str:
        return target_stamp(self.lines[key].rest) if key in self.lines else ""


def read_speakers(data: Path) -> dict[str, str]:
    """The speaker of each utterance, from `utt2spk`. If there is a `spk2utt`, it must agree."""
    expect_folder(data, "a Kaldi data folder", "utt2spk")
    lines = read_keyed(data / "utt2spk")
    if not lines:
        raise InputError(data / "utt2spk", "is empty.", "Give it a line for each utterance: its id and its speaker.")
    for line in lines.values():
        if len(fields(line.rest)) != 1:
            raise InputError(line.where, "expected an utterance and one speaker.", "Names cannot hold spaces.")
    if (data / "spk2utt").exists():
        _check_spk2utt(data / "spk2utt", lines)
    return {utterance: line.rest for utterance, line in lines.items()}


def _check_spk2utt(path: Path, utt2spk: Mapping[str, Line]) -> None:
    cure = "Make spk2utt again with utils/utt2spk_to_spk2utt.pl, or remove it."
    unlisted = dict(utt2spk)
    for speaker, line in read_keyed(path).items():
        for utterance in fields(line.rest):
            if utterance not in utt2spk:
                raise InputError(line.where, f"lists {utterance}, which is not in utt2spk.", cure)
            if (other := utt2spk[utterance]).rest != speaker:
                raise InputError(line.where, f"lists {utterance}, which {other.where} gives to {other.rest}.", cure)
            if unlisted.pop(utterance, None) is None:
                raise InputError(line.where, f"lists {utterance} twice.", cure)
    if unlisted:
        raise InputError(next(iter(unlisted.values())).where, f"this utterance is not in {path}.", cure)


def read_transcripts(path: Path, utterances: Container[str] = (), *, others: bool = True) -> dict[str, list[str]]:
    """The words of each line, or without `others` only those of `utterances`."""
    if not path.exists():
        cure = "Add transcripts, give alignments with --ali, or recognise the speech with --graph."
        raise InputError(path, "is missing, so nothing says what was spoken.", cure)
    lines = (_parted(line, utterances) for line in keyed_lines(str(path), read_lines(path)))
    kept = by_key(line for line in lines if others or line.key in utterances)
    return {utterance: fields(line.rest) for utterance, line in kept.items()}


def _parted(line: Line, utterances: Container[str]) -> Line:
    """Kaldi's keys may hold a no-break or wide space, so one ends the key only where that leaves an utterance."""
    if line.key.isascii() or line.key in utterances:
        return line
    key, *words = line.key.split() or [""]
    return line._replace(key=key, rest=" ".join([*words, line.rest])) if key in utterances else line


def _transcripts_of(speaker_of: Mapping[str, str], path: Path) -> dict[str, list[str]]:
    transcripts = read_transcripts(path, speaker_of)
    if transcripts.keys().isdisjoint(speaker_of):
        found = f"its first key is {next(iter(transcripts))[:60]!r}" if transcripts else "it is empty"
        problem = f"has none of the utterances in utt2spk; {found}."
        raise InputError(path, problem, "Each line is an utterance and then its words, parted by spaces or tabs.")
    return transcripts


def _covering(path: Path, keys: set[str], what: str, cure: str) -> ScriptMatrices:
    """A script that has at least one of `keys`."""
    script = ScriptMatrices(path)
    if keys.isdisjoint(script.lines):
        raise InputError(path, f"has none of the {what} in utt2spk.", cure)
    return script


def _stored_frames(data: Path, speaker_of: Mapping[str, str]) -> MatrixSource:
    script = _covering(data / "feats.scp", set(speaker_of), "utterances", _FIX)
    if strays := [line for utterance, line in script.lines.items() if utterance not in speaker_of]:
        _log.warning(_STRAYS, strays[0].where, len(strays))
    return script


def _stored_stats(data: Path, speaker_of: Mapping[str, str]) -> MatrixSource | None:
    if not (data / "cmvn.scp").exists():
        _log.warning("%s has no cmvn.scp; each speaker's statistics are computed from the features.", data)
        return None
    cure = "Make it again with steps/compute_cmvn_stats.sh, or remove it."
    return _covering(data / "cmvn.scp", set(speaker_of.values()), "speakers", cure)


def _speakers_of_audio(data: Path) -> dict[str, str]:
    segments = read_segments(data)
    if (data / "utt2spk").exists():
        speaker_of = read_speakers(data)
    else:
        _log.warning("%s has no utt2spk; each recording is taken as one speaker.", data)
        speaker_of = {utterance: segment.recording for utterance, segment in segments.items()}
    if segments.keys().isdisjoint(speaker_of):
        raise InputError(data, "has audio for none of its utterances.", "Check the keys in wav.scp and segments.")
    if strays := [segment for utterance, segment in segments.items() if utterance not in speaker_of]:
        _log.warning(_STRAYS, strays[0].where, len(strays))
    return speaker_of


def _audio(data: Path) -> AudioSource:
    return ClipAudio(read_clips(data, read_segments(data)))


def _warps(data: Path, speaker_of: Mapping[str, str]) -> dict[str, float]:
    """As `steps/make_mfcc.sh` has them: by speaker, or else by utterance."""
    by_speaker = (data / "spk2warp").exists()
    path = data / ("spk2warp" if by_speaker else "utt2warp")
    if not path.exists():
        return {}
    lines = read_keyed(path)
    warps = {}
    for utterance, speaker in speaker_of.items():
        key = speaker if by_speaker else utterance
        if key not in lines:
            raise InputError(path, f"has no warp for {key}.", "Add one; 1.0 changes nothing.")
        warps[utterance] = _number(lines[key].rest, lines[key].where, "a VTLN warp", 0.5, 2.0)
    _log.info("The features are warped as %s says.", path)
    return warps


def recorded_frame_seconds(data: Path) -> float | None:
    """Kaldi's scripts leave it in `frame_shift`, and in the copy of their configuration."""
    path = data / "frame_shift"
    if path.exists():
        return _number(read_text(path).strip(), str(path), "a frame shift in seconds", 0.001, 1.0)
    with suppress(InputError):  # it may be of features that we cannot compute
        if found := find_kaldi_analysis([data / "conf"], None):
            return found[0].frame_seconds
    return None


def _number(text: str, where: str, what: str, low: float, high: float) -> float:
    with suppress(ValueError):
        if low <= float(text) <= high:
            return float(text)
    raise InputError(where, f"found {text[:40]!r}; expected {what}, from {low:g} to {high:g}.")


def list_data_folder(data: Path, speakers: Container[str] | None = None) -> Listing:
    """With `speakers`, the folder has been checked before, and nothing need be kept of the others."""
    has_features = (data / "feats.scp").exists()
    has_audio = (data / "wav.scp").exists()
    stored: MatrixSource | None = None
    if has_features and speakers is not None:
        lines = keyed_lines(str(data / "utt2spk"), read_lines(data / "utt2spk"))
        speaker_of = {line.key: line.rest for line in lines if line.rest in speakers}
        stored = ScriptMatrices(data / "feats.scp", speaker_of)
    elif has_audio and not has_features:
        speaker_of = _speakers_of_audio(data)
    else:
        speaker_of = read_speakers(data)
        if not has_features:
            cure = "List the audio, or make features, as with steps/make_mfcc.sh."
            raise InputError(data, "has no feats.scp or wav.scp.", cure)
        stored = _stored_frames(data, speaker_of)

    def transcripts() -> dict[str, list[str]]:
        if speakers is None:
            return _transcripts_of(speaker_of, data / "text")
        return read_transcripts(data / "text", speaker_of, others=False)

    def stats() -> MatrixSource | None:
        if speakers is None:
            return _stored_stats(data, speaker_of)
        return ScriptMatrices(data / "cmvn.scp", speakers) if (data / "cmvn.scp").exists() else None

    return Listing(
        "Kaldi data folder",
        speaker_of,
        transcripts,
        partial(read_places, data),
        stored=stored,
        audio=partial(_audio, data) if has_audio else None,
        stats=stats,
        warps=partial(_warps, data, speaker_of),
        frame_seconds=recorded_frame_seconds(data) if has_features else None,
        is_prose=False,
    )
