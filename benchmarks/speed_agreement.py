"""Whether Kaldi's results and ours are the same, so that their times can be compared."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.regtrees import read_regtree, read_regtree_transforms
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.formats.kaldi.tables import GMMS, INTS, MATRIX, read_table
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.transforms import Transform
from qbkaldi.stages.inputs.opening import open_corpus


class Verdict(NamedTuple):
    agrees: bool
    text: str


@dataclass(frozen=True)
class Results:
    kaldi: Path
    ours: Path
    paths: dict  # the scripts' variables

    @cached_property
    def system(self):
        return KaldiFormat().read_system(Path(self.paths["exp"]), None)

    def our_model(self, speaker):
        path = self.ours / "models" / f"{speaker}.mdl"
        return read_model(path) if path.exists() else self.system.model

    def gains(self):
        """For each speaker, Kaldi's and our gain in log-likelihood a frame, along the unadapted
        model's alignment.
        """
        model = self.system.model
        corpus = open_corpus(Path(self.paths["data"]), self.system)
        labels = Alignments(self.paths["ali"], model)
        matrices = [_transforms_in(folder) for folder in (self.kaldi, self.ours)]
        models = (
            read_table(self.kaldi / "models.ark", GMMS)
            if (self.kaldi / "models.ark").exists()
            else None
        )
        rows = []
        for speaker, names in corpus.speakers.items():
            names = [name for name in names if name in labels]
            speech = (
                np.concatenate([corpus.frames(n) for n in names]),
                Posteriors.joined([labels[n] for n in names]),
            )
            both = (
                replace(model, mixtures=next(models)[1]) if models else model,
                self.our_model(speaker),
            )
            after = [
                Likelihoods(m, t.get(speaker)).total(*speech)
                for m, t in zip(both, matrices, strict=True)
            ]
            rows.append((np.array(after) - Likelihoods(model).total(*speech)) / len(speech[0]))
        return np.array(rows).T


def _transforms_in(folder):
    path = folder / "trans.ark"
    return (
        {key: Transform.single(matrix) for key, matrix in read_table(path, MATRIX)}
        if path.exists()
        else {}
    )


def alignments(results):
    theirs, ours = (
        dict(read_table(results.kaldi / "ali", INTS)),
        dict(read_table(results.ours / "ali.1.gz", INTS)),
    )
    same = sum(int((labels == ours[name]).sum()) for name, labels in theirs.items() if name in ours)
    share = same / sum(map(len, theirs.values()))
    return Verdict(share >= 0.99, f"{share:.2%} of frames are equal")


def transforms(results):
    """Forty sweeps leave fMLLR short of its optimum, where many matrices are as good.

    So their gains are compared.
    """
    theirs, ours = results.gains()
    apart = np.abs(theirs - ours).mean()
    return Verdict(
        apart < 0.05 * theirs.mean(),
        f"speakers gain {theirs.mean():.2f} a frame, {apart:.3f} apart",
    )


def gains(results):
    """For two different methods: each must have fitted every speaker."""
    theirs, ours = results.gains()
    text = f"other methods: Kaldi gains {theirs.mean():.2f} a frame, we {ours.mean():.2f}"
    return Verdict(min(theirs.min(), ours.min()) > 0, text)


def map_models(results):
    return _means(
        results,
        ((name, gmms.means) for name, gmms in read_table(results.kaldi / "models.ark", GMMS)),
    )


def mllr_models(results):
    mixtures = results.system.model.mixtures
    entries = read_regtree_transforms(
        results.kaldi / "mllr.ark", read_regtree(results.paths["regtree"], mixtures)
    )
    return _means(
        results, ((name, transform.applied_to_means(mixtures.means)) for name, transform in entries)
    )


def _means(results, expected):
    spreads = np.sqrt(results.system.model.mixtures.variances)
    apart = max(
        np.sqrt(np.mean(((means - results.our_model(name).mixtures.means) / spreads) ** 2))
        for name, means in expected
    )
    return Verdict(apart < 0.01, f"the worst speaker's means are {apart:.0e} deviations apart")
