"""Conversions of random systems, judged by a plain forward algorithm that asks each model's own
context map.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.model.allophones import tabulate
from qbkaldi.stages.convert.check import compare
from qbkaldi.stages.plugins import format_of

PHONES = ("sil", "a", "b")


def row(rng, size, targets):
    weights = np.zeros(size)
    weights[targets] = rng.uniform(0.2, 1, len(targets))
    return weights / weights.sum()


def write_system(folder, seed, *, gaps=0.0, entries=False, skips=2):
    """Cross-word models of one to four states, with skips and back arcs, over a few
    shared states.
    """
    rng, text, names = np.random.default_rng(seed), "~o <VECSIZE> 2 <USER>\n", []
    for state in range(6):
        text += f'~s "s{state}" <NUMMIXES> 2\n'
        for number, weight in enumerate(row(rng, 2, [0, 1]), 1):
            mean, variance = rng.normal(size=2), rng.uniform(0.5, 2, 2)
            text += (
                f"<MIXTURE> {number} {weight} <MEAN> 2 {mean[0]} {mean[1]} <VARIANCE> 2 "
                f"{variance[0]} {variance[1]}\n"
            )
    for left, centre, right in product(PHONES, repeat=3):
        if left != "sil" and rng.random() < gaps:
            continue
        size = rng.integers(3, 7)
        rows = [row(rng, size, [1, 2] if entries and size > 3 else [1])]
        rows += [
            row(rng, size, [state, state + 1, *rng.integers(1, size, skips)])
            for state in range(1, size - 1)
        ]
        states = " ".join(f'<STATE> {state} ~s "s{rng.integers(6)}"' for state in range(2, size))
        numbers = " ".join(map(str, np.array([*rows, np.zeros(size)]).ravel()))
        names.append(f"{left}-{centre}+{right}")
        text += (
            f'~h "{names[-1]}" <BEGINHMM> <NUMSTATES> {size} {states} <TRANSP> {size} '
            f"{numbers} <ENDHMM>\n"
        )
    folder.mkdir()
    (folder / "hmmdefs").write_text(text)
    (folder / "tiedlist").write_text("\n".join(names))
    return folder


def likelihood(system, names, frames, combine=np.logaddexp):
    """Of the frames under one triphone, or None if the system lacks it."""
    model, window = system.model, tuple(system.phones.ids[name] for name in names)
    hmms, mixtures, unit = model.hmms, model.mixtures, model.context.unit(window)
    if unit is None or model.context.pdf(window, 0) is None:
        return None
    topology, scores = hmms.topologies[unit], {0: 0.0}
    for frame in frames:
        following = {}
        for state, score in scores.items():
            if topology[state].arcs:
                pdf = model.context.pdf(window, topology[state].forward_class)
                own, first = (
                    mixtures.pdfs == pdf,
                    hmms.first_labels[hmms.rows[unit, state, pdf, pdf]],
                )
                terms = (frame - mixtures.means[own]) ** 2 / mixtures.variances[own] + np.log(
                    2 * np.pi * mixtures.variances[own]
                )
                score += np.log(mixtures.weights[own] @ np.exp(-terms.sum(axis=1) / 2))
                for label, (target, _) in enumerate(topology[state].arcs, first):
                    following[target] = combine(
                        following.get(target, -np.inf), score + model.log_probs[label]
                    )
        scores = following
    return max(scores.get(len(topology) - 1, -np.inf), -5000)


@pytest.mark.parametrize("seed", range(5))
def test_every_context_keeps_its_likelihood_to_kaldi_and_back(qbkaldi, tmp_path, seed):
    source = write_system(tmp_path / "htk", seed)
    report = qbkaldi("convert", "--to", "kaldi", source, tmp_path / "kaldi").out
    assert "is exact" in report and "union" in report and "copies" in report
    assert (
        "is exact" in qbkaldi("convert", "--to", "htk", tmp_path / "kaldi", tmp_path / "back").out
    )
    original, back = (HtkFormat().read_system(tmp_path / name, None) for name in ("htk", "back"))
    kaldi, rng = KaldiFormat().read_system(tmp_path / "kaldi", None), np.random.default_rng(seed)
    for names in product(PHONES, repeat=3):
        for n_frames in (1, 3, 6):
            frames = rng.normal(size=(n_frames, 2))
            expected = likelihood(original, names, frames)
            assert [likelihood(system, names, frames) for system in (kaldi, back)] == pytest.approx(
                [expected] * 2, abs=1e-4
            )


@pytest.mark.parametrize("seed", range(3))
def test_chains_keep_their_likelihoods_through_an_hmnet(qbkaldi, tmp_path, seed):
    source = write_system(tmp_path / "source", seed, skips=0)
    for target, origin in (("hmnet", "source"), ("kaldi", "hmnet"), ("htk", "hmnet")):
        assert (
            "is exact"
            in qbkaldi("convert", "--to", target, tmp_path / origin, tmp_path / target).out
        )
    original, *results = (
        format_of(path)().read_system(path, None)
        for path in (source, *(tmp_path / n for n in ("hmnet", "kaldi", "htk")))
    )
    frames = np.random.default_rng(seed).normal(size=(5, 2))
    for names in product(PHONES, repeat=3):
        expected = [likelihood(original, names, frames)] * 3
        assert [likelihood(system, names, frames) for system in results] == pytest.approx(
            expected, abs=1e-4
        )


def test_skips_need_consent_to_become_an_hmnet(qbkaldi, tmp_path):
    source = write_system(tmp_path / "htk", 0)
    assert (
        "--approximate"
        in qbkaldi("convert", "--to", "hmnet", source, tmp_path / "out", status=1).err
    )
    assert (
        "NOT exact"
        in qbkaldi("convert", "--to", "hmnet", "--approximate", source, tmp_path / "out").out
    )


def test_kaldi_itself_scores_models_of_differing_lengths_as_the_source(qbkaldi, kaldi, tmp_path):
    source = write_system(tmp_path / "htk", 0)
    (tmp_path / "dict").write_text("A a\nB b\n")
    qbkaldi(
        "convert",
        "--to",
        "kaldi",
        "--htk-silence",
        "none",
        source,
        tmp_path / "dict",
        tmp_path / "exp",
    )
    original, frames = (
        HtkFormat().read_system(source, None),
        np.random.default_rng(0).normal(size=(9, 2)),
    )
    (tmp_path / "feats").write_text("u [\n" + "\n".join(f"{x} {y}" for x, y in frames) + " ]\n")
    score = kaldi(
        "echo u 1 2 | compile-train-graphs tree final.mdl lang/L.fst ark:- ark:- "
        "| gmm-align-compiled "
        "--acoustic-scale=1 --transition-scale=1 --self-loop-scale=1 --beam=900 "
        "final.mdl ark:- ark:../feats ark:/dev/null ark,t:-",
        cwd=tmp_path / "exp",
    )
    best = max(
        likelihood(original, ("sil", "a", "b"), frames[:cut], max)
        + likelihood(original, ("a", "b", "sil"), frames[cut:], max)
        for cut in range(1, 9)
    )
    assert float(score.split()[1]) == pytest.approx(best, abs=1e-3)


def test_entry_arcs_that_vary_with_context_need_consent(qbkaldi, tmp_path):
    source = write_system(tmp_path / "htk", 0, entries=True)
    assert (
        "--approximate"
        in qbkaldi("convert", "--to", "kaldi", source, tmp_path / "out", status=1).err
    )
    report = qbkaldi("convert", "--to", "kaldi", "--approximate", source, tmp_path / "out").out
    assert "NOT exact" in report and "differ" in report and "entry of a" in report


def test_contexts_without_a_model_are_backed_off_and_listed(qbkaldi, tmp_path):
    source = write_system(tmp_path / "htk", 1, gaps=0.4)
    assert (
        "missing_contexts.txt" in qbkaldi("convert", "--to", "kaldi", source, tmp_path / "out").out
    )
    original, kaldi = (
        HtkFormat().read_system(source, None),
        KaldiFormat().read_system(tmp_path / "out", None),
    )
    listed, frames = (
        (tmp_path / "out/missing_contexts.txt").read_text().splitlines(),
        np.zeros((5, 2)),
    )
    for names in product(PHONES, repeat=3):
        assert (likelihood(original, names, frames) is None) == (" ".join(names) in listed)
        assert likelihood(kaldi, names, frames) is not None
    assert listed


@pytest.mark.parametrize("fault", ["means", "variances", "weights", "transitions", "context"])
def test_the_check_notices_a_small_fault(tmp_path, fault):
    table = tabulate(HtkFormat().read_system(Path(write_system(tmp_path / "htk", 2)), None))
    assert compare(table, table).n_different == 0
    if fault == "context":
        wrong = replace(table, grids={**table.grids, 2: table.grids[2].T})
    elif fault == "transitions":
        first = table.models[0]
        wrong = replace(
            table, models=[replace(first, transitions=first.transitions**1.01), *table.models[1:]]
        )
    else:
        values = getattr(table.mixtures, fault).copy()
        values[5] += 0.02
        wrong = replace(table, mixtures=replace(table.mixtures, **{fault: values}))
    assert compare(table, wrong).n_different > 0
