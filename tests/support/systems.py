"""Small systems, chains and data folders for tests of the engine, the methods and the stages."""

from dataclasses import replace

import numpy as np

from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.formats.disk.files import encode
from qbkaldi.formats.kaldi.lang import read_lang
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.formats.kaldi.occupancies import read_occupancies
from qbkaldi.formats.kaldi.tables import INTS
from qbkaldi.formats.kaldi.trees import read_tree
from qbkaldi.methods.base import Context
from qbkaldi.methods.chain import Chain
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.system import System
from support.kaldi_tables import table

TOPOLOGIES = ("triples", "tri", "tuples", "odd", "nonemitting")
KALDI_SCALES = {"acoustic_scale": 0.1, "transition_scale": 1.0, "self_loop_scale": 0.1}


def case_system(cases, name="tri"):
    """One of kaldi-cases/models, with the recipe's lexicon."""
    folder = cases / "models" / name
    model = replace(read_model(folder / "final.mdl"), context=read_tree(folder / "tree"))
    occupancies = read_occupancies(folder / "final.occs", model.mixtures.n_pdfs)
    return System(model, *read_lang(cases / "recipe/data/lang"), occupancies=occupancies)


def case_speech(cases, *, aligned=True):
    """Each speaker's utterances in kaldi-cases/adapt: with Kaldi's alignments for `tri`, or else
    with words.
    """
    frames, labels = table(cases / "adapt/feats.ark"), table(cases / "adapt/ali.ark", INTS)
    speakers = {}
    for name, words in rows(cases / "recipe/data/train/text").items():
        posteriors = Posteriors.from_alignment(labels[name]) if aligned else None
        speakers.setdefault(name.split("-")[0], []).append(
            Utterance(name, frames[name], words, posteriors)
        )
    return speakers


def chain_of(system, *methods, graph=None, **context):
    settings = SearchSettings(**KALDI_SCALES, beam=200.0, lattice_beam=30.0, forward_backward=False)
    return Chain(methods, Context(system, **context), Labeller(system, settings, graph))


def adapted(chain, utterances):
    """The adaptation after one update."""
    return chain.update(chain.start(), utterances).adaptation


def parameters(model):
    mixtures = model.mixtures
    return {
        "m": mixtures.means,
        "v": mixtures.variances,
        "w": mixtures.weights,
        "t": np.exp(model.log_probs),
    }


def assert_same_model(found, expected, tolerance=1e-9):
    for letter, values in parameters(expected).items():
        np.testing.assert_allclose(
            parameters(found)[letter], values, rtol=tolerance, atol=tolerance, err_msg=letter
        )


def gaussian_log_likelihoods(mixtures, frames):
    """(n_frames, n_gaussians), weights included, in the plainest way."""
    distances = (frames[:, None, :].astype(np.float64) - mixtures.means) ** 2 / mixtures.variances
    return np.log(mixtures.weights) - 0.5 * (
        distances + np.log(2 * np.pi * mixtures.variances)
    ).sum(axis=2)


def rows(path):
    """A file of lines `key word word ...`."""
    return {key: rest for key, *rest in map(str.split, path.read_text().splitlines())}


def data_subset(source, target, utterances=slice(None), speakers=slice(None), rename=None):
    """Copy some utterances of some speakers of a data folder.

    Its scp files keep their relative paths.
    """
    chosen = {
        speaker: names[utterances]
        for speaker, names in list(rows(source / "spk2utt").items())[speakers]
    }
    feats, text, cmvn = (rows(source / name) for name in ("feats.scp", "text", "cmvn.scp"))
    new = {speaker: (rename or {}).get(speaker, speaker) for speaker in chosen}
    owners = {name: new[speaker] for speaker, names in chosen.items() for name in names}
    files = {
        "feats.scp": {name: feats[name] for name in owners},
        "text": {name: text[name] for name in owners},
        "utt2spk": {name: [owner] for name, owner in owners.items()},
        "spk2utt": {new[speaker]: names for speaker, names in chosen.items()},
        "cmvn.scp": {new[speaker]: cmvn[speaker] for speaker in chosen},
    }
    target.mkdir()
    for name, entries in files.items():
        (target / name).write_bytes(
            encode("".join(f"{key} {' '.join(rest)}\n" for key, rest in entries.items()))
        )
    return target
