"""Compare settings of `qmap` on the digits' training speakers alone.

    python benchmarks/quantized_settings.py DIGITS/clean [SETTING=VALUE,... ...]

The shipped model has heard all three, so each is left out in turn, and the Gaussians are trained
anew on the other two. The one left out adapts on 50 and 200 words and is tested on 300 more, clean
and with babble and white noise added to the mel spectrum at 5 to 20 dB.
"""

import ast
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.fft import dct

from qbkaldi import Context, Utterance
from qbkaldi.engine.accumulate import gaussian_stats
from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.methods.chain import Chain
from qbkaldi.methods.quantized_map import QuantizedMap
from qbkaldi.model.features import cmvn_stats
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.quantized import Rate
from qbkaldi.stages.options import Options
from qbkaldi.stages.quantize import quantized_system
from qbkaldi.stages.setup import Setup

AMOUNTS, RATES = (50, 200), ("orig", "5m3v", "3m1v")
CANDIDATES = (
    "rule='paper'",
    "tau=10,memory=0",
    "stochastic=False",
    "",
    "remainder_bits=2,stochastic=False",
)
# Kaldi's lifter
TO_CEPSTRA = dct(np.eye(23), norm="ortho")[:, :13] * (1 + 11 * np.sin(np.pi * np.arange(13) / 22))


def retrained(system, utterances, alignments, random):
    """From the alignments and the sizes of the mixtures: none of the old means or
    variances is used.
    """
    model, frames = system.model, np.concatenate([each.frames for each in utterances])
    labels = Posteriors.joined([alignments[each.id] for each in utterances])
    pdfs, n, spread = (
        model.hmms.label_pdfs[labels.ids],
        model.mixtures.n_gaussians,
        frames.var(axis=0, dtype=float),
    )
    own = [frames[pdfs == pdf] if (pdfs == pdf).any() else frames for pdf in model.mixtures.pdfs]
    means = np.array([random.choice(rows, 3).mean(axis=0) for rows in own], float)
    model = model.with_mixtures(weights=np.ones(n), means=means, variances=np.tile(spread, (n, 1)))
    for _ in range(8):
        stats = gaussian_stats(
            frames, Likelihoods(model).gaussian_posteriors(frames, labels)[0], n
        ).padded(n)
        counts = stats.counts + 1
        means = (stats.sums + means) / counts[:, None]
        variances = (stats.scatter_about(means) + spread) / counts[:, None]
        weights = counts / model.mixtures.pdf_totals(counts)[model.mixtures.pdfs]
        model = model.with_mixtures(weights=weights, means=means, variances=variances)
    return replace(system, model=model)


def with_noise(cepstra, babblers, random):
    def spectrum(rows):
        return np.exp(rows @ np.linalg.pinv(TO_CEPSTRA))

    speech = spectrum(cepstra)
    voices = [
        np.resize(spectrum(babblers[at]), speech.shape) for at in random.choice(len(babblers), 4)
    ]
    babble = (
        sum(np.roll(voice, random.integers(len(voice)), axis=0) / voice.mean() for voice in voices)
        / 4
    )
    noise = babble + random.gamma(4, 1 / 4, speech.shape) * np.linspace(0, 1.7, 23) ** 2
    noise *= speech.mean() / noise.mean() * 10 ** (-random.uniform(5, 20) / 10)
    return np.log(speech + noise) @ TO_CEPSTRA


def trials(setup, random):
    """(noisy, system, utterances) for each speaker left out."""
    system, raw = setup.system, dict(read_table("scp:data/train/feats.scp", MATRIX))
    corpus = setup.open_corpus(Path("data/train"))
    alignments = Alignments("exp/words", system.model, list(raw), 0.1)

    def utterances(cepstra):
        stats = sum(map(cmvn_stats, cepstra.values()))
        return [
            Utterance(n, system.front_end.pipeline.apply(rows, stats), corpus.words(n))
            for n, rows in cepstra.items()
        ]

    clean = {
        speaker: utterances({name: raw[name] for name in names})
        for speaker, names in corpus.speakers.items()
    }
    for speaker, names in corpus.speakers.items():
        others = [
            each
            for other in clean
            if other != speaker
            for each in clean[other]
            if each.id in alignments
        ]
        unheard, babblers = (
            retrained(system, others, alignments, random),
            [raw[each.id] for each in others],
        )
        yield False, unheard, clean[speaker]
        yield (
            True,
            unheard,
            utterances({name: with_noise(raw[name], babblers, random) for name in names}),
        )


def errors(setup, system, utterances, method):
    """(errors, log-likelihood per frame) after each of the amounts, or unadapted if
    there is no method.
    """
    labeller = Labeller(system, setup.search, setup.labeller.graph)

    def count(model):
        likelihoods, test = Likelihoods(model), utterances[AMOUNTS[-1] :]
        paths = [
            labeller.recognise(each.id, likelihoods.scores(each.frames), model) for each in test
        ]
        found = [[labeller.graph.words[word] for word in path.words.tolist()] for path in paths]
        wrong = sum(words != list(each.words) for words, each in zip(found, test, strict=True))
        cost = sum(path.cost for path in paths) / sum(len(each.frames) for each in test)
        return wrong, -cost / setup.search.acoustic_scale

    if method is None:
        return [count(system.model)] * len(AMOUNTS)
    chain, counts = Chain([method], Context(system), labeller), []
    state = chain.start()
    for start, end in zip((0, *AMOUNTS), AMOUNTS, strict=False):
        update = chain.update(state, utterances[start:end])
        state, counts = update.state, [*counts, count(update.adaptation.model)]
    return counts


def main(task, *candidates):
    os.chdir(task)
    setup = Setup(
        Path("exp/words"), Path("data/lang"), Options({}), (), graph=Path("exp/words/graph")
    )
    cases = list(trials(setup, np.random.default_rng(0)))
    n_tested = sum(len(utterances) - AMOUNTS[-1] for noisy, _, utterances in cases if noisy)
    print(
        f"errors in {n_tested} words after {AMOUNTS} words, clean and then noisy; "
        "log-likelihood per frame"
    )
    for text in (None, *(candidates or CANDIDATES)):
        pairs = (pair.split("=") for pair in (text or "").split(",") if pair)
        method = (
            None
            if text is None
            else QuantizedMap(**{name: ast.literal_eval(value) for name, value in pairs})
        )
        cells = []
        for bits in RATES:
            totals = np.zeros((2, len(AMOUNTS), 2))
            for noisy, system, utterances in cases:
                system = system if bits == "orig" else quantized_system(system, Rate.parse(bits))
                totals[int(noisy)] += errors(setup, system, utterances, method)
            cells.append(
                f"{bits} {totals[..., 0].ravel().astype(int)} "
                f"{totals[:, -1, 1].sum() / len(cases):.2f}"
            )
        print(
            f"{'unadapted' if text is None else text or 'defaults':44}",
            *cells,
            sep="  ",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
