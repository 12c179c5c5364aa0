"""Tells the kinds of DATA apart. Each reader is imported only when it is needed."""

import logging
from collections.abc import Container
from pathlib import Path

from qbkaldi.formats.speech.listing import Listing, Share
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.settings import declared

_KALDI_FILES = ("utt2spk", "feats.scp", "wav.scp", "spk2utt")
_MANIFESTS = (".jsonl", ".json", ".yaml", ".yml")  # Lhotse too picks its reader by the name
_KINDS = (
    "DATA is a folder of audio and transcripts, a Kaldi data folder, "
    "an HTK script or a Lhotse manifest."
)
_log = logging.getLogger(__name__)


def list_speech(
    data: Path,
    settings: SpeechSettings,
    speakers: Container[str] | None = None,
    models: PhoneSet | None = None,
) -> Listing:
    """A job names its `speakers` after another process has checked the whole, and may be given only
    those.

    `models` are given where a script's labels name them, not words.
    """
    if not data.exists():
        raise InputError(data, "does not exist.", f"Check the path. {_KINDS}")
    excerpt = speakers.excerpt if isinstance(speakers, Share) else None
    if is_kaldi_folder(data):
        from qbkaldi.formats.speech.kaldi_folders import list_data_folder

        _announce_idle(settings, data, ())
        return list_data_folder(data, excerpt)
    if data.is_dir():
        from qbkaldi.formats.speech.audio_folders import list_audio_folder

        _announce_idle(settings, data, ("mfa_",))
        return list_audio_folder(data, settings.mfa_speaker_characters, excerpt)
    if is_manifest(data):
        from qbkaldi.formats.speech.cuts import list_cuts

        _announce_idle(settings, data, ("kaldi_", "packed_"))
        return list_cuts(data, settings.cut_features)
    from qbkaldi.formats.speech.htk_scripts import list_script

    _announce_idle(settings, data, ("htk_",))
    return list_script(data, settings, models)


def is_kaldi_folder(data: Path) -> bool:
    return data.is_dir() and any((data / name).exists() for name in _KALDI_FILES)


def is_manifest(data: Path) -> bool:
    return data.name.removesuffix(".gz").endswith(_MANIFESTS)


def _announce_idle(settings: SpeechSettings, data: Path, own_prefixes: tuple[str, ...]) -> None:
    for field in declared(settings):
        if getattr(settings, field.name) != field.default and not field.name.startswith(
            own_prefixes
        ):
            _log.warning(
                "%s has no effect, since %s is another kind of speech.",
                settings.option(field.name),
                data,
            )
