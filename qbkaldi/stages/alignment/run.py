"""The work of `align`: once for the corpus, and then for each speaker.

Each speaker's results are kept as pieces, which the output files join. So they do not depend on the
jobs, and a rerun does only the speakers who are missing or stale.
"""

import logging
import os
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import file_name
from qbkaldi.formats.kaldi.tables import INTS, TableWriter
from qbkaldi.formats.marks.time_marks import CtmWriter
from qbkaldi.formats.speech.listing import Place
from qbkaldi.methods.auto.method import Auto
from qbkaldi.methods.boundaries.adapting import CorpusAdapter
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.model.transforms import Transform
from qbkaldi.stages.adaptation.records import Record, record_path, write_record
from qbkaldi.stages.adaptation.speakers import SpeakerRun
from qbkaldi.stages.alignment.clips import Clips
from qbkaldi.stages.alignment.corrections import Corrections
from qbkaldi.stages.alignment.learning import learn_placer, trusted_sample
from qbkaldi.stages.alignment.placer import Placer
from qbkaldi.stages.alignment.sample import candidates, draw_sample, some_of
from qbkaldi.stages.alignment.settings import OutputSettings
from qbkaldi.stages.alignment.shared import Shared, has_shared, read_shared, write_shared
from qbkaldi.stages.alignment.summary import AlignSummary, aligned_batch
from qbkaldi.stages.alignment.timings import Timed, places_of, timing_on_frames, write_timed
from qbkaldi.stages.fit_tables import write_fits
from qbkaldi.stages.inputs.guesses import with_guesses
from qbkaldi.stages.inputs.phone_maps import with_phone_map
from qbkaldi.stages.options import Options, values_of
from qbkaldi.stages.request import Request
from qbkaldi.stages.screening import Screened, parted, screened_speaker, with_skips
from qbkaldi.stages.stamps import stamp
from qbkaldi.stages.supervision import Supervision

# Kaldi's scripts look for the speakers of their own split in ali.JOB.gz, so only one job is right
# for every --nj.
ALIGNMENTS = "ali.1.gz"
TIME_MARKS = ("words.ctm", "phones.ctm")
TIMINGS = "timings"
_log = logging.getLogger(__name__)

_Pairs = Iterator[tuple[Utterance, AlignedUtterance]]


def piece_path(work: Path, speaker: str, name: str) -> Path:
    return work / ".speakers" / file_name(speaker) / name


class AlignRun(SpeakerRun):
    name = "align"

    def __init__(self, request: Request, share: Container[str] | None = None) -> None:
        super().__init__(request, share)
        if self.outputs.phone_map:
            self.setup.system = with_phone_map(
                self.setup.system, Path(request.lang or ""), self.outputs.phone_map
            )
        self._shared: Shared | None = None
        self._corpus_model: AcousticModel | None = None

    def take_settings(self, options: Options) -> None:
        super().take_settings(options)
        self.outputs = options.build(OutputSettings)

    def lang_of_system(self) -> Path | None:
        return None if self.outputs.phone_map else super().lang_of_system()

    @cached_property
    def corpus(self) -> Corpus:
        corpus = super().corpus
        # A lang folder has its own way with unknown words.
        if not os.path.isdir(self.request.lang or ""):
            self.setup.system = with_guesses(self.setup.system, corpus)
        return corpus

    @cached_property
    def places(self) -> Mapping[str, Place]:
        return places_of(self.corpus)

    @cached_property
    def corrections(self) -> Corrections | None:
        if not self.outputs.corrected:
            return None
        places = self.places
        # Which recording a TextGrid is for can be told only among them all.
        if self.share is not None:
            places = places_of(self.setup.open_corpus(Path(self.request.data)))
        return Corrections(Path(self.outputs.corrected), places, self.setup.system)

    @cached_property
    def writes_textgrids(self) -> bool:
        if self.outputs.textgrids == "auto":
            return self.outputs.ctm and self.setup.prefers_textgrids(self.corpus)
        return self.outputs.textgrids == "yes"

    @property
    def adapts_corpus(self) -> bool:
        """A cohort and the options of `auto` are those of adapting to each speaker alone."""
        return self.setup.methods == [Auto()] and not self.request.cohort

    @property
    def places_boundaries(self) -> bool:
        has_auto = any(method.name == Auto.name for method in self.setup.methods)
        return (
            self.writes_textgrids
            and not self.outputs.on_frames
            and (has_auto or bool(self.corrections))
        )

    def stamped_settings(self) -> dict[str, Any]:
        """All that every speaker's results depend on, other than files that the request names."""
        settings = self.setup.settings | values_of(self.outputs, self.settings)
        settings["corrected"] = self.corrections and self.corrections.stamps()
        if self.adapts_corpus or self.places_boundaries:
            names = [name for _, name in candidates(self.corpus.speakers, self.corrections or ())]
            settings["sample"] = [
                (name, self.corpus.stamp(name), self.corpus.words(name)) for name in names
            ]
        return settings

    def prepare(self, stamps: Mapping[str, str], work: Path) -> None:
        if (self.adapts_corpus or self.places_boundaries) and not has_shared(work, stamp(stamps)):
            write_shared(work, self._learn(), stamp(stamps))

    @cached_property
    def _adapter(self) -> CorpusAdapter:
        return CorpusAdapter(self.setup.context, self.setup.labeller)

    @cached_property
    def _clips(self) -> Clips:
        return Clips(self.corpus, self.setup.system, self.places, self.corrections)

    def _learn(self) -> Shared:
        drawn = draw_sample(self.corpus, self.corrections or (), self.setup.system.frame_seconds)
        n_drawn = sum(map(len, drawn.values()))
        _log.info(
            "Learning the corpus's sounds from %d utterance%s.", n_drawn, "s" * (n_drawn != 1)
        )
        sample, fits = trusted_sample(drawn, self.screen, self._clips)
        model = None
        matrices: dict[str, Floats] = {}
        adaptations = {}
        if not self.adapts_corpus:
            for speaker, utterances in sample.items():
                adaptations[speaker] = self.setup.adapted_afresh(utterances) or Adaptation(
                    self.setup.system.unadapted
                )
        elif learnt := self._adapter.learn(sample):
            model, matrices = learnt
            adapted = self._adapter.model_of(model)
            adaptations = {
                name: Adaptation(adapted, Transform.single(matrix))
                for name, matrix in matrices.items()
            }
        placer = None
        if self.places_boundaries:
            placer = learn_placer(sample, adaptations, self.setup, self._clips)
        heard_in_full = [
            name for name in matrices if len(drawn[name]) == len(self.corpus.speakers[name])
        ]
        return Shared(model, {name: matrices[name] for name in heard_in_full}, placer, fits)

    def do_speaker(self, speaker: str, stamp: str, supervision: Supervision, work: Path) -> None:
        record_path(work, speaker).unlink(missing_ok=True)
        if self._shared is None:
            is_learnt = self.adapts_corpus or self.places_boundaries
            self._shared = read_shared(work, self.setup.system) if is_learnt else Shared()
        summary = AlignSummary()
        names = self.corpus.speakers[speaker]
        if speaker in self._shared.fits:
            heard = parted(self.screen, supervision.batch(names), self._shared.fits[speaker])
        else:
            heard = screened_speaker(self.screen, supervision, names)
        adaptation = self._adaptation(speaker, heard, self._shared, summary)
        pairs = aligned_batch(self.setup, speaker, heard.utterances, adaptation, summary)

        files = [piece_path(work, speaker, name) for name in self.joined_files]
        files[0].parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            table = stack.enter_context(TableWriter(files[0], INTS))
            marks = None
            if self.outputs.ctm:
                marks = stack.enter_context(
                    CtmWriter(files[0].parent, self.setup.system.frame_seconds)
                )
            pairs = self._written(pairs, table, marks)
            if self.writes_textgrids:
                files.append(piece_path(work, speaker, TIMINGS))
                write_timed(
                    files[-1], self._timed(speaker, pairs, self._shared.placer, heard, summary)
                )
            for _ in pairs:  # whatever the timings have not drawn
                pass

        files.append(write_fits(work, speaker, with_skips(heard.fits, summary.skipped)))
        sizes = {str(file.relative_to(work)): file.stat().st_size for file in files}
        transform = self.transform_to_write(adaptation) if adaptation else None
        write_record(work, Record(stamp, sizes, summary.report(speaker), transform))

    @property
    def joined_files(self) -> Sequence[str]:
        return (ALIGNMENTS, *TIME_MARKS) if self.outputs.ctm else (ALIGNMENTS,)

    def _adaptation(
        self, speaker: str, heard: Screened, shared: Shared, summary: AlignSummary
    ) -> Adaptation | None:
        if (
            self.setup.methods
            and heard.doubtful
            and not len(heard.usable)
            and speaker not in shared.matrices
        ):
            outcome = "adapted only as the corpus is" if shared.model else "left unadapted"
            summary.fallbacks.append(f"{speaker}: no utterance could be trusted; {outcome}.")
        if shared.model is None:
            return self.setup.adapted_afresh(heard.usable)
        self._corpus_model = self._corpus_model or self._adapter.model_of(shared.model)
        matrix = shared.matrices.get(speaker)
        if matrix is None:
            utterances = some_of(heard.usable, self.setup.system.frame_seconds)
            matrix = self._adapter.speaker_matrix(
                self._corpus_model, shared.model.matrix, utterances
            )
        return Adaptation(self._corpus_model, Transform.single(matrix))

    def _written(self, pairs: _Pairs, table: TableWriter[Any], marks: CtmWriter | None) -> _Pairs:
        """Passes each on, once its results on the grid of frames are written."""
        lender = self.setup.system.lender
        for utterance, aligned in pairs:
            table.write(aligned.id, lender.labels[aligned.labels] if lender else aligned.labels)
            if marks:
                marks.write(aligned)
            yield utterance, aligned

    def _timed(
        self,
        speaker: str,
        pairs: _Pairs,
        placer: Placer | None,
        heard: Screened,
        summary: AlignSummary,
    ) -> Iterator[Timed]:
        if placer:
            yield from self._clips.placed(pairs, placer, set(heard.usable_names), summary.fallbacks)
            return
        if self.places_boundaries:
            summary.fallbacks.append(
                f"{speaker}: boundaries lie between frames, since no speech could be learnt from."
            )
        for utterance, aligned in pairs:
            if self.outputs.on_frames:
                yield Timed(utterance.id, timing_on_frames(aligned))
            else:
                yield self._clips.unplaced(utterance, aligned)
