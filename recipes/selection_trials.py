#!/usr/bin/env python3
"""Compare the criteria of `qbkaldi select` on speech that is already recorded, and write the errors
as CSV.

A trial deals one speaker's utterances at random into first utterances, a test set and a pool. Each
criterion orders the pool from its text and the first utterances. The speaker is adapted on the
first utterances and the head of that order, and tested. Successive seeds test on different
utterances until all have had their turn.
"""

import argparse
import csv
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

import qbkaldi

CRITERIA = ("random", "longest", "kl", "uncertainty")
COLUMNS = (
    "speaker",
    "seed",
    "equal",
    "size",
    "criterion",
    "sentences",
    "seconds",
    "errors",
    "tokens",
)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "lang", "source", "graph"):
        parser.add_argument(name, type=Path)
    parser.add_argument(
        "reference", type=Path, help="what each utterance says, in the tokens of the graph"
    )
    parser.add_argument("--method", default="mllr")
    parser.add_argument("--cohort", type=Path)
    parser.add_argument("--first", type=int, default=5, help="utterances heard before choosing")
    parser.add_argument("--test", type=int, default=5, help="utterances tested on")
    parser.add_argument("--sizes", type=int, nargs="+", default=[2, 4, 6], help="sentences chosen")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--decode-beam", type=float, default=6.0)
    return parser.parse_args()


class Experiment:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args, system = args, (args.source, args.lang)
        shared = {"cohort": args.cohort, "graph": args.graph, "decode_beam": args.decode_beam}
        self.adapter = qbkaldi.Adapter(*system, method=args.method, lattice_beam=0.0, **shared)
        self.selectors = {
            name: qbkaldi.Selector(
                *system, args.data / "text", criterion=name, max_words=1000, **shared
            )
            for name in CRITERIA
        }
        self.references = {
            name: rest for name, *rest in map(str.split, args.reference.read_text().splitlines())
        }
        self.silence = set((args.lang / "phones/silence.txt").read_text().split())

    def outcome(
        self, speech: list[qbkaldi.Utterance], test: list[qbkaldi.Utterance]
    ) -> tuple[int, int]:
        """Errors and tokens on `test`, after adapting on `speech`."""
        adapter, errors = self.adapter.new_speaker(), 0
        for reason in adapter.add_batch(speech) if speech else ():
            print(f"warning: skipped {reason}", file=sys.stderr)
        for utterance in test:
            found = (
                word.text for word in adapter.recognise(utterance) if word.text not in self.silence
            )
            errors += Levenshtein.distance(
                self.references[utterance.id], [re.sub("_[BEIS]$", "", w) for w in found]
            )
        return errors, sum(len(self.references[utterance.id]) for utterance in test)

    def trial(self, dealt: list[qbkaldi.Utterance]) -> list[tuple]:
        """At equal seconds, a size stands for that many of the pool's mean length, and the nearest
        head is taken.
        """
        args = self.args
        test, first = dealt[: args.test], dealt[args.test : args.test + args.first]
        pool = {utterance.id: utterance for utterance in dealt[args.test + args.first :]}
        lengths = {name: len(utterance.frames) / 100 for name, utterance in pool.items()}
        mean = np.mean(list(lengths.values()))
        outcome = cache(
            lambda names: self.outcome(first + [pool[name] for name in sorted(names)], test)
        )
        rows = [
            ("", 0, "unadapted", 0, 0, *self.outcome([], test)),
            ("", 0, "first", 0, 0, *outcome(frozenset())),
        ]
        for criterion, blank in self.selectors.items():
            selector = blank.new_speaker()
            for utterance in first:
                with suppress(qbkaldi.UnusableUtterance):  # `outcome` announces it
                    selector.add(utterance)
            for equal, budget in (
                ("sentences", {"count": len(pool)}),
                ("seconds", {"seconds": 1e9}),
            ):
                order = [sentence.id for sentence in selector.choose(**budget, among=pool)]
                totals = np.cumsum([lengths[name] for name in order])
                for size in args.sizes:
                    n = (
                        size
                        if equal == "sentences"
                        else 1 + int(abs(totals - size * mean).argmin())
                    )
                    rows.append(
                        (
                            equal,
                            size,
                            criterion,
                            n,
                            round(totals[n - 1], 2),
                            *outcome(frozenset(order[:n])),
                        )
                    )
        return rows


def main() -> None:
    args = arguments()
    experiment, writer = Experiment(args), csv.writer(sys.stdout)
    speech = experiment.adapter.utterances(args.data)
    for speaker, utterances in speech.items():
        if len(utterances) < args.first + args.test + max(args.sizes):
            sys.exit(
                f"error: {speaker} has only {len(utterances)} utterances. "
                "Lower --first, --test or --sizes."
            )
    writer.writerow(COLUMNS)
    for seed in range(args.seeds):
        for number, (speaker, utterances) in enumerate(speech.items()):
            deal, turn = divmod(seed, len(utterances) // args.test)
            order = np.roll(
                np.random.default_rng([number, deal]).permutation(len(utterances)),
                -turn * args.test,
            )
            rows = experiment.trial([utterances[place] for place in order.tolist()])
            writer.writerows((speaker, seed, *row) for row in rows)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
