"""What quantising costs: the divergence from the original model, and phone errors beside the
original's.

python benchmarks/quantized_loss.py DATA LANG SRC PACKED...

PACKED are outputs of `qbkaldi quantize SRC`. SRC needs graph_phone. The references are SRC's forced
alignments.
"""

import argparse
from contextlib import suppress
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.model.alignment import split_into_phones
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.lexicon import without_position
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision


def divergence(original, packed, shares):
    """Nats for each Gaussian, on average over the training frames."""
    squares = original.variances + (original.means - packed.means) ** 2
    each = squares / packed.variances + np.log(packed.variances / original.variances) - 1
    return shares @ each.sum(axis=1) / 2


def phones_of(path, system):
    phones = [span.phone for span in split_into_phones(system.model.hmms, path.labels)]
    return [
        without_position(system.phones.names[phone])
        for phone in phones
        if phone not in system.phones.silence
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("data", "lang", "source"):
        parser.add_argument(name, type=Path)
    parser.add_argument("packed", type=Path, nargs="+")
    args = parser.parse_args()
    setup = Setup(
        args.source, args.lang, Options({"decode_beam": 12}), (), graph=args.source / "graph_phone"
    )
    supervision = Supervision(setup.open_corpus(args.data))
    original = setup.system.unadapted
    name = "final.alimdl" if setup.system.first_pass_model else "final.mdl"
    judges = [Likelihoods(original)]
    for folder in args.packed:
        mixtures = read_model(folder / name).mixtures
        judges.append(
            Likelihoods(original.with_mixtures(means=mixtures.means, variances=mixtures.variances))
        )

    speakers = supervision.corpus.speakers
    errors = np.zeros((len(speakers), len(judges)))
    n_phones = 0
    for place, names in enumerate(speakers.values()):
        for name in names:
            with suppress(UnusableUtterance):
                utterance = supervision.utterance(name)
                reference = phones_of(setup.labeller.align(utterance, judges[0]), setup.system)
                paths = [
                    setup.labeller.recognise(name, judge.scores(utterance.frames), original)
                    for judge in judges
                ]
                errors[place] += [
                    Levenshtein.distance(reference, phones_of(path, setup.system)) for path in paths
                ]
                n_phones += len(reference)

    print(
        f"{len(speakers)} speakers, {n_phones} phones; "
        f"{args.source} errs on {errors[:, 0].sum() / n_phones:.2%}"
    )
    print(f"{'Divergence':>10}{'Loss, points':>14}{'Its standard error':>20}")
    for place, folder in enumerate(args.packed, 1):
        nats = divergence(
            original.mixtures, judges[place].model.mixtures, setup.context.gaussian_shares
        )
        losses = 100 * (errors[:, place] - errors[:, 0]) / n_phones
        print(
            f"{nats:10.2f}{losses.sum():14.2f}{losses.std(ddof=1) * np.sqrt(len(losses)):20.2f}  "
            f"{folder}"
        )


if __name__ == "__main__":
    main()
