"""Kaldi's data folders."""

import logging
from collections.abc import Collection, Container, Mapping, Sequence
from functools import partial
from pathlib import Path

from qbkaldi.formats.disk.files import expect_folder, fields
from qbkaldi.formats.kaldi.keyed import Line
from qbkaldi.formats.kaldi.long_lists import Inverse, LongList
from qbkaldi.formats.kaldi.matrices import read_matrix
from qbkaldi.formats.kaldi.scripts import ScriptReader
from qbkaldi.formats.speech.clips import ClipAudio
from qbkaldi.formats.speech.kaldi_lists import Column, Excerpt, Lists, number_within
from qbkaldi.formats.speech.kaldi_periods import recorded_frame_seconds
from qbkaldi.formats.speech.listing import AudioSource, Listing, MatrixSource, grouped_by_speaker
from qbkaldi.formats.speech.wav_scp import read_clips, read_places, read_segments
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError, UnusableUtterance

_FIX = "Run utils/fix_data_dir.sh on the folder."
_STRAYS = "%s: is not in utt2spk; %d such utterances are left out."
_Speakers = Mapping[str, Sequence[str]]
_log = logging.getLogger(__name__)


class ScriptMatrices:
    """The `MatrixSource` of a script such as `feats.scp` or `cmvn.scp`."""

    def __init__(self, path: Path, lists: Lists | None = None) -> None:
        self.path = path
        self.lines = (lists or Lists()).read(path)
        self._objects = ScriptReader()

    def matrix(self, key: str) -> Floats:
        if key not in self.lines:
            raise UnusableUtterance(self.path, f"has no line for {key}.", _FIX)
        return self._objects.read(self.lines[key], read_matrix)

    def kind(self, key: str) -> None:
        return None

    def where(self, key: str) -> str:
        return self.lines[key].where

    def stamp(self, key: str) -> str:
        return self._objects.stamp(self.lines[key].rest) if key in self.lines else ""


def read_speakers(data: Path) -> Mapping[str, str]:
    """The speaker of each utterance, from `utt2spk`. If there is a `spk2utt`, it must agree."""
    return _checked_speakers(data)[0]


def _checked_speakers(data: Path) -> tuple[Mapping[str, str], _Speakers]:
    expect_folder(data, "a Kaldi data folder", "utt2spk")
    lines = Lists().read(data / "utt2spk")
    if not lines:
        raise InputError(
            data / "utt2spk",
            "is empty.",
            "Give it a line for each utterance: its id and its speaker.",
        )
    speaker_of = Column(lines, str)
    speakers = Inverse(lines) if isinstance(lines, LongList) else grouped_by_speaker(speaker_of)
    if any(len(fields(speaker)) != 1 for speaker in speakers):
        line = next(line for line in lines.values() if len(fields(line.rest)) != 1)
        raise InputError(
            line.where, "expected an utterance and one speaker.", "Names cannot hold spaces."
        )
    if (data / "spk2utt").exists():
        _check_spk2utt(data / "spk2utt", lines, speakers)
    return speaker_of, speakers


def _check_spk2utt(path: Path, utt2spk: Mapping[str, Line], speakers: _Speakers) -> None:
    cure = "Make spk2utt again with utils/utt2spk_to_spk2utt.pl, or remove it."
    spk2utt = Lists().read(path)
    missed = [speakers[speaker][0] for speaker in speakers if speaker not in spk2utt]
    for speaker, line in spk2utt.items():
        unlisted = set(speakers.get(speaker, ()))
        for utterance in fields(line.rest):
            if utterance in unlisted:
                unlisted.remove(utterance)
            elif utterance not in utt2spk:
                raise InputError(line.where, f"lists {utterance}, which is not in utt2spk.", cure)
            elif (other := utt2spk[utterance]).rest != speaker:
                raise InputError(
                    line.where,
                    f"lists {utterance}, which {other.where} gives to {other.rest}.",
                    cure,
                )
            else:
                raise InputError(line.where, f"lists {utterance} twice.", cure)
        missed += sorted(unlisted)[:1]
    if missed:
        raise InputError(
            min(utt2spk[name] for name in missed).where, f"this utterance is not in {path}.", cure
        )


def read_transcripts(
    path: Path, utterances: Container[str] = (), lists: Lists | None = None
) -> Column[list[str]]:
    """The words of each line."""
    if not path.exists():
        cure = "Add transcripts, give alignments with --ali, or recognise the speech with --graph."
        raise InputError(path, "is missing, so nothing says what was spoken.", cure)
    return Column((lists or Lists()).read(path, utterances), fields)


def _check_transcripts(
    transcripts: Column[list[str]], utterances: Collection[str], path: Path
) -> None:
    if not any(utterance in transcripts for utterance in utterances):
        found = (
            f"its first key is {next(iter(transcripts))[:60]!r}" if transcripts else "it is empty"
        )
        problem = f"has none of the utterances in utt2spk; {found}."
        raise InputError(
            path, problem, "Each line is an utterance and then its words, parted by spaces or tabs."
        )
    _announce_strays(transcripts.lines, utterances)


def _announce_strays(lines: Mapping[str, Line], utterances: Container[str]) -> None:
    strays = (key for key in lines if key not in utterances)
    if (first := next(strays, None)) is not None:
        _log.warning(_STRAYS, lines[first].where, 1 + sum(1 for _ in strays))


def _check_frames(script: ScriptMatrices, utterances: Collection[str]) -> None:
    if not any(key in utterances for key in script.lines):
        raise InputError(script.path, "has none of the utterances in utt2spk.", _FIX)
    _announce_strays(script.lines, utterances)


def _check_stats(script: ScriptMatrices | None, speakers: _Speakers, data: Path) -> None:
    if script is None:
        _log.warning(
            "%s has no cmvn.scp; each speaker's statistics are computed from the features.", data
        )
    elif not any(speaker in script.lines for speaker in speakers):
        cure = "Make it again with steps/compute_cmvn_stats.sh, or remove it."
        raise InputError(script.path, "has none of the speakers in utt2spk.", cure)


def _speakers_of_audio(data: Path, lists: Lists) -> tuple[Mapping[str, str], _Speakers]:
    segments = read_segments(data, lists.read)
    if (data / "utt2spk").exists():
        speaker_of, speakers = _checked_speakers(data)
    else:
        _log.warning("%s has no utt2spk; each recording is taken as one speaker.", data)
        speaker_of = {utterance: segment.recording for utterance, segment in segments.items()}
        speakers = grouped_by_speaker(speaker_of)
    if segments.keys().isdisjoint(speaker_of):
        raise InputError(
            data, "has audio for none of its utterances.", "Check the keys in wav.scp and segments."
        )
    if strays := [
        segment for utterance, segment in segments.items() if utterance not in speaker_of
    ]:
        _log.warning(_STRAYS, strays[0].where, len(strays))
    return speaker_of, speakers


def _audio(data: Path, lists: Lists) -> AudioSource:
    return ClipAudio(read_clips(data, read_segments(data, lists.read), lists.read))


def _warps(data: Path, speaker_of: Mapping[str, str], lists: Lists) -> dict[str, float]:
    """As `steps/make_mfcc.sh` has them: by speaker, or else by utterance."""
    by_speaker = (data / "spk2warp").exists()
    path = data / ("spk2warp" if by_speaker else "utt2warp")
    if not path.exists():
        return {}
    lines = lists.read(path)
    warps = {}
    for utterance, speaker in speaker_of.items():
        key = speaker if by_speaker else utterance
        if key not in lines:
            raise InputError(path, f"has no warp for {key}.", "Add one; 1.0 changes nothing.")
        warps[utterance] = number_within(lines[key].rest, lines[key].where, "a VTLN warp", 0.5, 2.0)
    _log.info("The features are warped as %s says.", path)
    return warps


def list_data_folder(data: Path, excerpt: Excerpt | None = None) -> Listing:
    """With an `excerpt` of an earlier listing, the folder has been checked, and its lists are not
    read again.
    """
    has_features = (data / "feats.scp").exists()
    has_audio = (data / "wav.scp").exists()
    lists = Lists(excerpt)
    speaker_of: Mapping[str, str]
    speakers: _Speakers
    if excerpt:
        speaker_of = {utterance: speaker for _, utterance, speaker in excerpt["utt2spk"]}
        speakers = grouped_by_speaker(speaker_of)
    elif has_audio and not has_features:
        speaker_of, speakers = _speakers_of_audio(data, lists)
    else:
        speaker_of, speakers = _checked_speakers(data)
    if not has_features and not has_audio:
        cure = "List the audio, or make features, as with steps/make_mfcc.sh."
        raise InputError(data, "has no feats.scp or wav.scp.", cure)
    stored = ScriptMatrices(data / "feats.scp", lists) if has_features else None
    if stored and not excerpt:
        _check_frames(stored, speaker_of)

    def transcripts() -> Column[list[str]]:
        words = read_transcripts(data / "text", speaker_of, lists)
        if not excerpt:
            _check_transcripts(words, speaker_of, data / "text")
        return words

    def stats() -> MatrixSource | None:
        script = ScriptMatrices(data / "cmvn.scp", lists) if (data / "cmvn.scp").exists() else None
        if not excerpt:
            _check_stats(script, speakers, data)
        return script

    return Listing(
        "Kaldi data folder",
        speaker_of,
        transcripts,
        partial(read_places, data, lists.read),
        stored=stored,
        audio=partial(_audio, data, lists) if has_audio else None,
        stats=stats,
        warps=partial(_warps, data, speaker_of, lists),
        frame_seconds=recorded_frame_seconds(data) if has_features else None,
        is_prose=False,
        is_ordered=False,
        speakers=speakers,
        excerpt=partial(lists.excerpt, data, speaker_of),
        is_excerpt=bool(excerpt),
    )
