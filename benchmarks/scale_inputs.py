"""Inputs of any size, made from a task's training set and its system exp/tri1."""

import shutil
from dataclasses import replace
from functools import partial
from itertools import chain, cycle, islice
from pathlib import Path

import numpy as np

from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.models import read_model, write_model
from qbkaldi.formats.kaldi.tables import INTS, MATRIX, TableWriter
from qbkaldi.formats.speech.kaldi_folders import ScriptMatrices, read_speakers, read_transcripts
from qbkaldi.formats.speech.listing import grouped_by_speaker
from qbkaldi.model.features import Cmvn, cmvn_stats
from qbkaldi.model.mixtures import Mixtures

TRAIN, EXP = Path("data/train"), Path("exp/tri1")


def _write_lines(path, lines):
    with path.open("w") as file:
        file.writelines(f"{key} {rest}\n" for key, rest in lines)


def _copy_system(folder):
    folder.mkdir(exist_ok=True)
    for name in ("final.mdl", "final.occs", "tree", "cmvn_opts", "phones.txt"):
        shutil.copyfile(EXP / name, folder / name)


class Inputs:
    def __init__(self):
        self.model = read_model(EXP / "final.mdl")
        self.features, self.stats = (
            ScriptMatrices(TRAIN / "feats.scp"),
            ScriptMatrices(TRAIN / "cmvn.scp"),
        )
        self.words, self.labels = read_transcripts(TRAIN / "text"), Alignments(EXP, self.model)
        self.speaker_of = {
            name: speaker for name, speaker in read_speakers(TRAIN).items() if name in self.labels
        }

    def _speakers(self, n_speakers):
        return islice(cycle(grouped_by_speaker(self.speaker_of).items()), n_speakers)

    def _origins(self, n_speakers, n_each):
        """Each new utterance's name, and that of the real one."""
        for place, (speaker, names) in enumerate(self._speakers(n_speakers)):
            # A state skips speech that it has heard, so a speaker who runs out goes on with others'
            # utterances.
            others = (name for name, whose in self.speaker_of.items() if whose != speaker)
            for index, name in enumerate(islice(cycle(chain(names, others)), n_each)):
                yield f"s{place:06}-{index:06}", name

    def corpus(self, folder, n_speakers, n_each):
        """A data folder whose speakers and utterances come round again under new names.

        It holds the system too.
        """
        _copy_system(folder)
        origins = partial(self._origins, n_speakers, n_each)
        _write_lines(folder / "utt2spk", ((new, new.partition("-")[0]) for new, _ in origins()))
        for name, lines in (("text", self.words.lines), ("feats.scp", self.features.lines)):
            _write_lines(folder / name, ((new, lines[old].rest) for new, old in origins()))
        stats = [self.stats.lines[old].rest for old, _ in self._speakers(n_speakers)]
        _write_lines(
            folder / "cmvn.scp", ((f"s{place:06}", target) for place, target in enumerate(stats))
        )

    def aligned_corpus(self, folder, n_speakers, n_each):
        self.corpus(folder, n_speakers, n_each)
        with TableWriter(folder / "ali.1.gz", INTS) as table:
            for new, old in self._origins(n_speakers, n_each):
                table.write(new, self.labels[old].ids)
        (folder / "num_jobs").write_text("1\n")

    def recording(self, folder, minutes):
        """A data folder with one utterance: real ones laid end to end, with all their
        words as its transcript.
        """
        _copy_system(folder)
        parts, words, n_frames = [], [], 0
        for name, speaker in self.speaker_of.items():
            parts.append(Cmvn().apply(self.features.matrix(name), self.stats.matrix(speaker)))
            words += self.words[name]
            if (n_frames := n_frames + len(parts[-1])) >= minutes * 6000:
                break
        frames = np.concatenate(parts)
        for name, matrix in (("feats", frames), ("cmvn", cmvn_stats(frames))):
            with TableWriter(f"ark,scp:{folder}/{name}.ark,{folder}/{name}.scp", MATRIX) as table:
                table.write("long", matrix)
        _write_lines(folder / "utt2spk", [("long", "long")])
        _write_lines(folder / "text", [("long", " ".join(words))])

    def grow_model(self, folder, copies):
        """Replace each Gaussian of the folder's model by copies that lie a little apart."""
        old = self.model.mixtures
        weights, means, variances = (
            each.repeat(copies, axis=0) for each in (old.weights, old.means, old.variances)
        )
        means += 0.2 * np.sqrt(variances) * np.random.default_rng(0).normal(size=means.shape)
        mixtures = Mixtures(weights / copies, means, variances, old.offsets * copies)
        write_model(replace(self.model, mixtures=mixtures), folder / "final.mdl")
