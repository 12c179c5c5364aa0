"""One system of four phones in every format, with speech. Commands take milliseconds on it.

Paths are relative.
"""

import gzip
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import soundfile

from qbkaldi.cli.main import main
from qbkaldi.formats.kaldi import tables
from qbkaldi.formats.kaldi.accumulators import Accumulators, write_accumulators
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.formats.kaldi.models import write_model
from qbkaldi.formats.kaldi.openfst import write_fst
from qbkaldi.formats.kaldi.regtrees import write_regtree
from qbkaldi.formats.kaldi.trees import write_tree
from qbkaldi.model.features import cmvn_stats
from qbkaldi.model.graph import Graph
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.stats import GaussianStats
from support.hmnets import SAMPLE
from support.kaldi_tables import table

LEXICON = "ka k a\nki 0.5 k i\nki 0.5 k i i\naki a k i\n"
SOUNDS = {
    "ka": [(-2, -2), (2, -1), (3, 1)],
    "ki": [(-2, -2), (2, -1), (3, -3)],
    "aki": [(3, 1), (-2, -2), (3, -3)],
}
TEXTS = {"ann-1": "ka ki", "ann-2": "aki ka", "bob-1": "ki aki"}
METHOD = "--method=fmllr+mllr+qb --fmllr-min-count=5 --mllr-min-count=5 --fmllr-passes=1"
HTK = "--htk-mlf=htk/words.mlf --htk-mask=%%%-*"


def succeed(command):
    assert main(command.split()) == 0, command


def build_tiny(folder):
    with chdir(folder):
        Path("net").write_text(
            SAMPLE.read_text().replace("dimension 2\n", "dimension 2\ncmvn means\ndeltas 0 2\n")
        )
        Path("lexicon").write_text(LEXICON)
        shutil.copy(SAMPLE.with_suffix(".speech"), "speech")
        Path("phones.tree").write_text("vowels: a i\nstops: k\nspeech: vowels stops\n")
        Path("settings.conf").write_text(
            "--method=map\n--map-mean-tau=2.5\n--map-update=mvw\n--beam=30\n"
        )
        Path("pool").write_text("s1 Ka, ki!\ns2 aki ka\ns3 ki ki\n")
        _write_data()
        _write_audio()
        succeed("convert --to=kaldi --back-off net lexicon exp")
        shutil.move("exp/lang", "lang")
        tables.write_object("exp/final.occs", tables.VECTOR, np.full(4 + 1, 50, np.float32))
        succeed("align data lang exp ali")
        _write_kaldis_objects()
        _write_htks_files()
        succeed("quantize exp packed")
        Path("packed/final.mdl").unlink()
        succeed(f"adapt {METHOD} --write-hyperparameters first lang exp earlier")
        shutil.copy("earlier/hyperparameters/ann.hyper", ".")
        succeed(f"adapt {METHOD} --hmnet-binary first lexicon net networks")
        succeed("adapt --method=qmap --qmap-remainder-bits=2 first lang packed requantised")
        succeed("cohort --components=2 --tree=phones.tree data lang ali cohort")
        succeed(
            f"acc-stats {METHOD} --lang=lang exp/final.mdl ark:feats.ark ark:ali.txt ark:stats.ark"
        )


def _write_data():
    rng, frames = np.random.default_rng(0), {}
    for name, text in TEXTS.items():
        means = np.repeat(
            [(0, 0), *(mean for word in text.split() for mean in SOUNDS[word]), (0, 0)], 4, axis=0
        )
        frames[name] = (means + 0.3 * rng.normal(size=means.shape)).astype(np.float32)
    stats = {speaker: cmvn_stats(np.array([[1.0, 1], [-1, -1]])) for speaker in ("ann", "bob")}
    Path("data").mkdir()
    for stem, matrices in (("feats", frames), ("cmvn", stats)):
        with tables.TableWriter(f"ark,scp:{stem}.ark,data/{stem}.scp", tables.MATRIX) as writer:
            for key, matrix in matrices.items():
                writer.write(key, matrix)
    Path("data/text").write_text("".join(f"{name} {text}\n" for name, text in TEXTS.items()))
    Path("data/utt2spk").write_text("".join(f"{name} {name[:3]}\n" for name in TEXTS))
    Path("data/spk2utt").write_text("ann ann-1 ann-2\nbob bob-1\n")
    for path in shutil.copytree(Path("data"), Path("first")).iterdir():
        path.write_text(path.read_text().replace("-", "-first"))
    with tables.TableWriter("ark,scp:first.ark,first/feats.scp", tables.MATRIX) as writer:
        for key, matrix in frames.items():
            writer.write(key.replace("-", "-first"), matrix + np.float32(0.01))


def _write_audio():
    Path("audio").mkdir()
    soundfile.write("noise.wav", np.random.default_rng(0).integers(-9, 9, 800, np.int16), 2000)
    Path("audio/wav.scp").write_text("ann noise.wav\n")
    Path("audio/segments").write_text("ann-1 ann 0.0 0.2\nann-2 ann 0.15 0.4 0\n")
    shutil.copy("data/text", "audio")
    options = (
        "sample-frequency=2000 num-ceps=2 num-mel-bins=4 frame-length=25.0 low-freq=20 "
        "high-freq=-100 dither=1"
    )
    Path("mfcc.conf").write_text("".join(f"--{option}\n" for option in options.split()))


def _write_kaldis_objects():
    model = read_experiment(Path("exp")).model
    mixtures, alignments = model.mixtures, table(Path("ali/ali.1.gz"), tables.INTS)
    shutil.copytree("exp", "text")
    write_model(model, "text/final.mdl", binary=False)
    write_tree(model.context, "text/tree", binary=False)
    Path("text/final.mat").write_text("[ 0.1 0 1 0 0 0\n 0 0 0 1 0 0.1 ]\n")
    Path("text/splice_opts").write_text("--left-context=1 --right-context=1\n")
    with (
        tables.TableWriter("ark,t:ali.txt", tables.INTS) as paths,
        tables.TableWriter("ark:post.ark", tables.POSTERIORS) as posteriors,
    ):
        for name, labels in alignments.items():
            paths.write(name, labels)
            posteriors.write(name, Posteriors.from_alignment(labels))
    paths = "_".join(map(str, labels[:20])), "_".join(map(str, labels[20:]))
    lattice = f"{name} \n0\t1\t1\t1,2,{paths[0]}\n0\t1\t2\t2,1,{paths[0]}\n1\t2\t3\t0.5,4,{paths[1]}\n2\t0,0,\n\n"
    Path("lat.gz").write_bytes(gzip.compress(lattice.encode(), mtime=0))
    ids = np.arange(mixtures.n_gaussians)
    write_regtree(RegressionTree(np.array([2, 2, 2]), 2, ids % 2), mixtures, "regtree")
    stats = GaussianStats(ids, ids + 1.0, mixtures.means, mixtures.variances)
    write_accumulators(Accumulators(stats, np.ones(len(model.log_probs)), mixtures.offsets), "accs")
    _write_graph(model.hmms, alignments.values())


def _write_graph(hmms, alignments):
    """Any number of the aligned utterances, each as long as it likes."""
    arcs, n_states = [], 1
    for word, labels in enumerate(alignments, 1):
        state = 0
        for label in labels[np.diff(labels, prepend=0) != 0].tolist():
            target = state if hmms.label_is_loop[label] else n_states
            arcs.append((state, target, label, word * (state == 0), 0.5))
            state, n_states = target, max(n_states, target + 1)
        arcs.append((state, 0, 0, 0, 1.0))
    Path("graph").mkdir()
    write_fst(Graph.from_arcs(0, arcs, {0: 0.0}), "graph/HCLG.fst")
    shutil.copy("lang/words.txt", "graph")


def _write_htks_files():
    succeed("convert --to=htk exp lang data ali htk")
    succeed("convert --to=htk --htk-binary exp binary")
    names = Path("binary/tiedlist").read_text().splitlines(keepends=True)
    Path("binary/tiedlist").write_text(
        "".join(name for name in names if not name.startswith("a-k+i "))
    )
    Path("binary/trees").write_text(
        'QS \'L_a\' { "a-*" }\nk[2]\n{\n 0 \'L_a\' "pdf0" "pdf4"\n}\nsil[2]\n "pdf0"\n'
    )
    Path("binary/stats").write_text('1 "sil" 3 24.000000\n')
    script = Path("htk/feats.scp").read_text().replace(f"{Path.cwd()}/", "")
    Path("htk/feats.scp").write_text(
        script.replace("htk/feats/bob/bob-1.htk", "bob-1.x=htk/feats/bob/bob-1.htk[1,30]")
    )
    succeed(
        f"adapt {METHOD} --method=fmllr+mllr --mllr-classes=2 {HTK} "
        "htk/feats.scp htk/dict htk xforms"
    )
