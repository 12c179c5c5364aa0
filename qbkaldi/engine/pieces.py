"""Aligning a recording around its gaps: each stretch that matches is aligned by itself, and the
paths are joined.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qbkaldi.engine.search import BestPath
from qbkaldi.model.arrays import Ints
from qbkaldi.model.gaps import Gap
from qbkaldi.model.posteriors import Posteriors

_ROOM = 3  # frames of talk that the words beside it may take, since an outline is rough


class Piece(NamedTuple):
    start: int
    end: int
    words: Ints  # places in the transcript; none in untranscribed talk


def pieces_around(gaps: Sequence[Gap], n_frames: int, n_words: int) -> Iterator[Piece]:
    """They cover all frames. Talk at either end takes the silence beyond it along."""
    is_said = np.ones(n_words, bool)
    for gap in gaps:
        is_said[gap.first_word : gap.end_word] = False
    said = np.flatnonzero(is_said)
    frame = 0
    n_done = 0
    for gap in gaps:
        n_before = int(np.searchsorted(said, gap.first_word))
        if gap.is_cut:
            yield Piece(frame, gap.start, said[n_done:n_before])
            frame = gap.start
            n_done = n_before
        if not gap.has_talk:
            continue
        if n_before > n_done:
            yield Piece(frame, gap.start + _ROOM, said[n_done:n_before])
            frame = gap.start + _ROOM
            n_done = n_before
        end = gap.end - _ROOM if n_done < len(said) else n_frames
        if end > frame:
            yield Piece(frame, end, said[:0])
            frame = end
    if frame < n_frames:
        yield Piece(frame, n_frames, said[n_done:])


def joined(
    pieces: Sequence[Piece], paths: Sequence[BestPath], words: Ints, gaps: Sequence[Gap]
) -> BestPath:
    """Talk has labels but no posteriors.

    A word that was not said starts where the next one does.
    """
    n_frames = pieces[-1].end
    starts = np.full(len(words), n_frames, np.int32)
    posteriors = []
    talk = []
    for piece, path in zip(pieces, paths, strict=True):
        if len(piece.words):
            starts[piece.words] = piece.start + path.word_frames
            posteriors.append(path.posteriors)
        else:
            talk.append(piece)
            posteriors.append(path.posteriors.selected(slice(0)))
    return replace(
        paths[0],
        labels=np.concatenate([path.labels for path in paths]),
        words=words,
        word_frames=np.minimum.accumulate(starts[::-1])[::-1],
        cost=sum(path.cost for path in paths),
        total_cost=sum(path.total_cost for path in paths),
        posteriors=Posteriors.joined(posteriors),
        states=np.zeros(0, np.int32),
        gaps=tuple(_within_pieces(gap, talk) for gap in gaps if not gap.is_cut),
    )


def _within_pieces(gap: Gap, talk: Sequence[Piece]) -> Gap:
    """Without the frames that were left to the words beside it."""
    for piece in talk:
        if gap.has_talk and piece.start < gap.end and gap.start < piece.end:
            return gap._replace(start=max(gap.start, piece.start), end=min(gap.end, piece.end))
    return gap
