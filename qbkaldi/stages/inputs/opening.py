"""Opening SRC with LANG, and then DATA for them."""

from collections.abc import Container
from dataclasses import replace
from pathlib import Path

from qbkaldi.formats.base import SystemFormat
from qbkaldi.formats.speech.kinds import list_speech
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.system import System
from qbkaldi.stages.inputs.corpus import FrontEndCorpus


def read_system(
    form: SystemFormat, source: Path, lang: Path | None, speech: SpeechSettings
) -> System:
    """Where the speech is labelled with models, not words, those stand for LANG."""
    if (
        lang is None
        or speech.htk_labels == "words"
        or (speech.htk_labels == "auto" and not speech.htk_mlf)
    ):
        return form.read_system(source, lang)
    from qbkaldi.formats.lexicon.fitting import phone_lexicon, read_entries, with_lexicon

    system = form.read_system(source, None)
    words = {entry.word for entry in read_entries(lang)}
    labels = speech.master_labels
    if speech.htk_labels == "models" or (labels and labels.names_models(words, system.phones.ids)):
        return replace(system, lexicon=phone_lexicon(system.phones))
    if lang.is_dir() or form.has_own_speech:
        return form.read_system(source, lang)
    return with_lexicon(system, lang)


def open_corpus(
    data: Path,
    system: System,
    speech: SpeechSettings | None = None,
    speakers: Container[str] | None = None,
    form: SystemFormat | None = None,
) -> Corpus:
    """A job names its `speakers`, and may be given only those.

    A plugin's `form` may have speech of its own.
    """
    if form and form.has_own_speech:
        if speakers is None:
            return form.open_corpus(data, system)
        return form.open_share(data, system, speakers)
    models = system.phones if system.lexicon and system.lexicon.words_are_phones else None
    listing = list_speech(data, speech or SpeechSettings(), speakers, models)
    return FrontEndCorpus(listing, system, data)
