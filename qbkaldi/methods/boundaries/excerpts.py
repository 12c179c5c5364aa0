"""Short excerpts of a very long utterance, so that the passes of adaptation need not
search all of it.
"""

from itertools import groupby

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.segmentation import AlignedUtterance

_ENOUGH_SECONDS = 240.0
_EXCERPT_SECONDS = 12.0
_MARGIN = 20  # frames of the pause at either end


def excerpts(utterance: Utterance, labeller: Labeller, likelihoods: Likelihoods) -> list[Utterance]:
    """From all over it, cut between words, and clear of the transcript's gaps.

    A shorter utterance stays whole.
    """
    step = labeller.system.frame_seconds
    n_frames = len(utterance.frames)
    if (
        n_frames * step <= _ENOUGH_SECONDS
        or utterance.posteriors is not None
        or not utterance.words
    ):
        return [utterance]
    path = labeller.align(utterance, likelihoods)
    aligned = AlignedUtterance(
        utterance.id, "", path.labels, utterance.words, path.word_frames, labeller.system, path.gaps
    )
    words = aligned.words()
    found = []
    for _, group in groupby(
        range(len(words)), key=lambda place: words[place].start * step // _EXCERPT_SECONDS
    ):
        places = list(group)
        first = places[0]
        last = places[-1]
        start = max(words[first].start - _MARGIN, words[first - 1].end if first else 0)
        end = min(
            words[last].end + _MARGIN, words[last + 1].start if last + 1 < len(words) else n_frames
        )
        if not any(gap.start < end and gap.end > start for gap in path.gaps):
            said = [words[place].text for place in places]
            found.append(
                Utterance(f"{utterance.id} from {start}", utterance.frames[start:end], said)
            )
    stride = max(round(len(found) * _EXCERPT_SECONDS / _ENOUGH_SECONDS), 1)
    return found[::stride] or [utterance]
