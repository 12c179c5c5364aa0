"""The `stream-features` stage: a data set's frames as the unadapted model takes them,
for Kaldi's programs.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from qbkaldi.formats.kaldi.tables import MATRIX, TableWriter
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.stages.options import Options
from qbkaldi.stages.pipes.tally import Tally
from qbkaldi.stages.setup import Setup


def stream_features(
    data: Path,
    source: Path,
    wspecifier: str,
    speakers: Collection[str] | None = None,
    **options: Any,
) -> Tally:
    """Write the frames of `speakers`, or of all, in the order in which `stream-models`
    writes their models.
    """
    wanted = None if speakers is None else set(speakers)
    corpus = Setup(source, None, Options(options), ()).open_corpus(data, wanted)
    for speaker in speakers or ():
        if speaker not in corpus.speakers:
            raise InputError(data, f"has no speaker {speaker}.", "Give a spk2utt of this data.")
    tally = Tally()
    with TableWriter(wspecifier, MATRIX) as table:
        for speaker, names in corpus.speakers.items():
            if wanted is not None and speaker not in wanted:
                continue
            for name in names:
                try:
                    table.write(name, corpus.frames(name))
                    tally.written += 1
                except UnusableUtterance as reason:
                    tally.warn(f"skipped {reason.where}: {reason.problem}")
        if not tally.written:
            raise InputError(
                data, "has no utterance whose frames can be made.", "See the warnings above."
            )
    return tally
