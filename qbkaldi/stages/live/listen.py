"""The `listen` stage: from a stream of WAV to lines of JSON."""

import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from qbkaldi.formats.audio.wav_stream import Read, wav_recordings
from qbkaldi.formats.disk.inputs import allow_replacing
from qbkaldi.formats.disk.locks import locked
from qbkaldi.formats.stored import streams
from qbkaldi.formats.stored.store import kind_of
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import InputError
from qbkaldi.stages.live.recogniser import Recogniser, Result

_WHERE = "standard input"
_log = logging.getLogger(__name__)


class Listener:
    """With a `state`, it goes on from that file if there is one, and writes it after each utterance
    and at the end.
    """

    def __init__(
        self, recogniser: Recogniser, out: TextIO, *, state: Path | None, partials: bool
    ) -> None:
        self._recogniser = recogniser
        self._out = out
        self._state = state
        self._partials = partials
        self._shown = ""  # the text of the last partial result
        self.n_utterances = 0

    @contextmanager
    def started(self, speaker: Path | None) -> Iterator[None]:
        """A `speaker`'s state is where a new stream starts. It is only read.

        Within the block, no other listener can take the same state and undo what this one learns.
        """
        with ExitStack() as held:
            if self._state:
                with suppress(OSError):  # saving will say why nothing can be written there
                    held.enter_context(locked(Path(os.path.realpath(self._state)), "file"))
            self._start(speaker)
            yield

    def _start(self, speaker: Path | None) -> None:
        if self._state and self._state.exists():
            if kind_of(self._state) != streams.KIND:
                cure = "Name a new file. To start from a speaker's state, give that as --speaker."
                raise InputError(
                    self._state,
                    "is not the state of a live stream, and would be overwritten.",
                    cure,
                )
            allow_replacing(self._state)
            self._recogniser.load(self._state)
            if speaker:
                _log.info("%s goes on, so %s is not read.", self._state, speaker)
        elif speaker:
            self._recogniser.load(speaker)
        self._save()  # a state that cannot be written is better known before anyone speaks

    def listen(self, read: Read, channel: int = -1) -> None:
        """However the input ends, and if the output is closed, the speech so far is
        finished and saved.
        """
        try:
            for chunk in self._chunks(read, channel):
                self._report(self._recogniser.accept(chunk))
                if self._partials:
                    self._show_partial()
        except (InputError, BrokenPipeError):
            self._finish()
            raise
        self._finish()

    def _finish(self) -> None:
        results = self._recogniser.finish()
        self._save()
        self._write(results)

    def _chunks(self, read: Read, channel: int) -> Iterator[Floats]:
        """The end of a recording ends an utterance too."""
        for form, chunks in wav_recordings(read, _WHERE):
            if channel >= form.n_channels:
                raise InputError(
                    _WHERE, f"has no channel {channel}; it has {form.n_channels}, counting from 0."
                )
            if channel < 0 and form.n_channels > 1:
                _log.warning(
                    "%s has %d channels, and only the first is heard. See --channel.",
                    _WHERE,
                    form.n_channels,
                )
            self._report(self._recogniser.finish())
            self._recogniser.rate = form.rate
            for chunk in chunks:
                yield chunk[:, max(channel, 0)]

    def _report(self, results: list[Result]) -> None:
        if results:
            self._write(results)
            self._save()

    def _show_partial(self) -> None:
        partial = self._recogniser.partial()
        if partial.text != self._shown:
            self._write([partial])

    def _write(self, results: Iterable[Result]) -> None:
        for result in results:
            self.n_utterances += result.final
            self._shown = "" if result.final else result.text
            print(json.dumps(_as_json(result)), file=self._out, flush=True)

    def _save(self) -> None:
        if self._state:
            self._recogniser.save(self._state)


def _as_json(result: Result) -> dict[str, object]:
    words = [
        {
            "text": word.text,
            "start": word.start,
            "end": word.end,
            "confidence": round(word.confidence, 3),
        }
        for word in result.words
    ]
    return {"final": result.final, "text": result.text, "words": words}
