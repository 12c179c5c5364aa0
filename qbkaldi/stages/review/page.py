"""`report.html` of `align`: which files to mend first, and the doubtful places.

It runs no script.
"""

import math
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.marks.textgrid import Interval, Tier, read_textgrid
from qbkaldi.formats.speech.listing import Place
from qbkaldi.model.corpus import Corpus
from qbkaldi.model.fit import DOUBTFUL, SKIPPED, UtteranceFit
from qbkaldi.model.lexicon import without_position
from qbkaldi.stages.alignment.textgrids import textgrid_path
from qbkaldi.stages.fit_tables import read_fits
from qbkaldi.stages.inputs.corpus import FrontEndCorpus
from qbkaldi.stages.mismatches import Mismatch
from qbkaldi.stages.review import places
from qbkaldi.stages.review.figures import Figure
from qbkaldi.stages.review.places import Doubt

FILE = "report.html"
_MOST_ROWS = 10
_MOST_NOTES = 10
_SECONDS = 3.0  # that a figure shows, or all of a shorter utterance
_FEWEST_SECONDS = 0.5


def write_review(
    folder: Path,
    corpus: Corpus,
    title: str,
    gaps: Sequence[Mismatch],
    notes: Sequence[str],
    mended: Container[str],
    uncertainties: Mapping[str, float],
) -> None:
    """From the other files of `folder`. The `mended` utterances need no second look.

    `uncertainties` are those of utterances' boundaries, in seconds.
    """
    verdicts: Counter[str] = Counter()
    worst: list[UtteranceFit] = []
    suspects: list[UtteranceFit] = []
    for speaker in corpus.speakers:
        fits = [fit for fit in read_fits(folder, speaker) if fit.utterance not in mended]
        verdicts.update(fit.verdict for fit in fits)
        worst = places.most_in_need([*worst, *fits], uncertainties, _MOST_ROWS)
        suspects = places.with_worst_words([*suspects, *fits])
    words = places.read_marks(folder / "words.ctm", {fit.utterance for fit in suspects})
    sections = {
        "Gaps in the transcripts": list(places.gap_doubts(gaps)),
        "Doubtful utterances": list(places.utterance_doubts(worst)),
        "Words that fit worst": places.word_doubts(suspects, words, gaps),
    }
    drawing = _Drawing(folder, corpus, [doubt for doubts in sections.values() for doubt in doubts])

    n_utterances = sum(map(len, corpus.speakers.values()))
    counts = (
        f"Doubtful: {verdicts[DOUBTFUL]:,}. Skipped: {verdicts[SKIPPED]:,}. Gaps: {len(gaps):,}."
    )
    body = [
        f'<p class="muted">{escape(title)}</p>',
        f"<h1>{n_utterances - verdicts[SKIPPED]:,} of {n_utterances:,} utterances are aligned</h1>",
        f"<p>{counts}</p>",
        *(f"<p>{escape(note[:300])}</p>" for note in notes[:_MOST_NOTES]),
    ]
    if len(notes) > _MOST_NOTES:
        body.append(f"<p>warnings.txt has {len(notes) - _MOST_NOTES:,} more like these.</p>")
    body += _table(worst, uncertainties, drawing)
    for heading, doubts in sections.items():
        if doubts:
            body += [f"<h2>{heading}</h2>", *(drawing.figures[doubt] for doubt in doubts)]
    ending = (
        f"At most {places.MOST_OF_A_KIND} places of each kind are drawn. "
        "The CSV files and warnings.txt have all."
    )
    body.append(f'<p class="muted">{ending}</p>')
    write_text(folder / FILE, _page(title, body))


def _page(title: str, body: Sequence[str]) -> str:
    style = Path(__file__).with_suffix(".css").read_text("utf-8")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    head += f"<title>{escape(title)}</title><style>{style}</style>"
    return "\n".join(
        ['<!doctype html><html lang="en">', f"<head>{head}</head><body>", *body, "</body></html>\n"]
    )


def _table(
    worst: Sequence[UtteranceFit], uncertainties: Mapping[str, float], drawing: "_Drawing"
) -> Iterator[str]:
    if not worst:
        return
    yield "<h2>Mend these first</h2>"
    if uncertainties:
        order = "The least sure boundaries; mend.csv ranks all files."
    else:
        order = "The worst fits."
    yield (
        f'<p class="muted">{order} At a fit of 0, other words would fit as well; '
        "at 1, nothing would fit better.</p>"
    )
    yield "<table><tr><th>Utterance<th>Seconds<th>Fit<th>Reason, or transcript"
    for fit in worst:
        measure = "" if fit.fit is None else f"{fit.fit:.2f}"
        cells = (
            drawing.name_of(fit.utterance),
            f"{fit.seconds:.1f}",
            measure,
            fit.reason or " ".join(fit.words)[:80],
        )
        yield "<tr>" + "".join(f"<td>{escape(cell)}" for cell in cells)
    yield "</table>"


class _Drawing:
    """Reads each utterance's audio and tiers once, for all of its doubts."""

    def __init__(self, folder: Path, corpus: Corpus, doubts: Sequence[Doubt]) -> None:
        self._folder = folder
        self._corpus = corpus
        self._places = corpus.listing.places() if isinstance(corpus, FrontEndCorpus) else {}
        names = {doubt.utterance for doubt in doubts}
        self._marks = {
            unit: places.read_marks(folder / f"{unit}.ctm", names) for unit in ("words", "phones")
        }
        self.figures: dict[Doubt, str] = {}
        for name in names:
            self._draw(name, [doubt for doubt in doubts if doubt.utterance == name])

    def _place(self, utterance: str) -> Place:
        return self._places.get(utterance) or Place((utterance,))

    def name_of(self, utterance: str) -> str:
        """By its recording, which is what the user opens."""
        place = self._place(utterance)
        return "/".join(place.recording) + f", from {place.start:.2f} s" * bool(place.start)

    def _draw(self, utterance: str, doubts: Sequence[Doubt]) -> None:
        offset = self._place(utterance).start
        wave = self._corpus.wave(utterance) if isinstance(self._corpus, FrontEndCorpus) else None
        tiers = self._tiers(utterance)
        duration = math.inf if wave is None else len(wave.samples) / wave.rate
        seconds = max(min(duration, _SECONDS), _FEWEST_SECONDS)
        for doubt in doubts:
            shown = min(doubt.end - doubt.start, seconds / 2)
            start = max(min(doubt.start + shown / 2 - seconds / 2, duration - seconds), 0)
            svg = Figure(offset + start, seconds, offset).svg(
                wave, tiers, (offset + doubt.start, offset + doubt.end)
            )
            caption = f"<b>{escape(self.name_of(utterance))}</b>: {escape(doubt.reason)}"
            if wave is None:
                caption += ' <span class="muted">The data has no audio to draw.</span>'
            self.figures[doubt] = f"<figure><figcaption>{caption}</figcaption>{svg}</figure>"

    def _tiers(self, utterance: str) -> list[Tier]:
        """Those of its TextGrid, if that has one speaker, and else its time marks."""
        place = self._place(utterance)
        path = textgrid_path(self._folder, place.recording)
        tiers = read_textgrid(path) if path.exists() else []
        if own := [tier for tier in tiers if tier.name.rpartition(" - ")[0] in ("", place.speaker)]:
            return [tier._replace(name=tier.name.rpartition(" - ")[2]) for tier in own]
        tiers = []
        for unit, marks in self._marks.items():
            intervals = []
            for start, end, text in marks.get(utterance, ()):
                intervals.append(
                    Interval(place.start + start, place.start + end, without_position(text))
                )
            tiers.append(Tier(unit, intervals))
        return tiers
