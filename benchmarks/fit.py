"""Are wrong transcripts found, are right ones left alone, and what does looking cost?

    python benchmarks/fit.py [--parts flags,words,gain,cost,measure] [--tasks REGEX] [--seed N] SHARED

`flags` spoils transcripts in several ways and counts the verdicts. `words` changes one word of each
utterance. `gain` compares `auto` on the spoilt set with `auto` on its right utterances alone.
`cost` is the CPU time of whole commands. `measure` sets the report's leading measure against each
speaker's true change in errors, for adaptations that help and that harm.
"""

import argparse
import logging
import random
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from speed_timing import cost_of
from threadpoolctl import threadpool_limits

import qbkaldi
from qbkaldi.methods.fit.screen import FitSettings, Screen
from qbkaldi.model.fit import UtteranceFit
from qbkaldi.stages.diagnosis import Survey
from qbkaldi.stages.evaluation.tables import columns
from qbkaldi.stages.options import Options
from qbkaldi.stages.screening import corpus_level, screened_speaker
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision

Texts = dict[str, str]


@dataclass(frozen=True)
class Task:
    folder: str
    data: str
    lang: str
    system: str
    graph: str
    share: float  # of the transcripts, to be swapped


TASKS = {
    "speechocean": Task(
        "speechocean", "data/adapt_10", "data/lang", "exp/tri1", "graph_phone", 0.5
    ),
    "noisy digits": Task(
        "digits/noisy", "data/adapt_50", "../clean/data/lang", "../clean/exp/words", "graph", 0.3
    ),
    "readers": Task(
        "readers", "data/adapt_20", "data/lang", "../speechocean/exp/tri1", "graph_phone", 0.5
    ),
}


def table(path: Path) -> Texts:
    return dict(line.split(maxsplit=1) for line in path.read_text().splitlines())


class Bench:
    """Of one task, whose folder is the working directory."""

    def __init__(self, task: Task, scratch: Path, seed: int) -> None:
        self.task = task
        self.scratch = scratch
        self.seed = seed
        self.right = table(Path(task.data, "text"))
        self.speakers = [names.split() for names in table(Path(task.data, "spk2utt")).values()]

    def swapped(self, share: float, groups: list[list[str]]) -> Texts:
        """In each group, that share of the utterances pass their transcripts round."""
        generator = random.Random(self.seed)
        texts = dict(self.right)
        for names in groups:
            chosen = generator.sample(names, round(share * len(names)))
            for name, other in zip(chosen, chosen[1:] + chosen[:1], strict=True):
                texts[name] = self.right[other]
        return texts

    def data_with(self, texts: Texts) -> Path:
        """A data folder of the utterances in `texts`."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        shutil.copyfile(Path(self.task.data, "cmvn.scp"), folder / "cmvn.scp")
        for name in ("feats.scp", "utt2spk", "text"):
            rows = texts if name == "text" else table(Path(self.task.data, name))
            (folder / name).write_text("".join(f"{key} {rows[key]}\n" for key in texts))
        return folder

    def adapt(self, texts: Texts, **options):
        shutil.rmtree(self.scratch / "out", ignore_errors=True)
        return qbkaldi.adapt(
            self.data_with(texts), self.task.lang, self.task.system, self.scratch / "out", **options
        )

    def evaluate(self):
        """Of the latest adaptation."""
        task = self.task
        options = {"reference": "data/test/text.phones"} if task.graph == "graph_phone" else {}
        graph = Path(task.system, task.graph)
        return qbkaldi.evaluate(
            "data/test", task.lang, task.system, self.scratch / "out", graph=graph, **options
        )

    def fits(self, texts: Texts) -> list[UtteranceFit]:
        """Without adapting. An utterance that cannot be aligned has no fit."""
        setup = Setup(Path(self.task.system), Path(self.task.lang), Options({}), ())
        corpus = setup.open_corpus(self.data_with(texts))
        screen = Screen(setup.labeller, FitSettings(), corpus_level(setup.labeller, corpus))
        fits = []
        for names in corpus.speakers.values():
            fits += screened_speaker(screen, Supervision(corpus), names).fits
        return fits

    def words(self) -> Iterator[list[str]]:
        generator = random.Random(self.seed)
        vocabulary = sorted(set(" ".join(self.right.values()).split()))
        texts = {}
        places = {}
        for name, text in self.right.items():
            words = text.split()
            place = places[name] = generator.randrange(len(words))
            words[place] = generator.choice([word for word in vocabulary if word != words[place]])
            texts[name] = " ".join(words)
        wrong = []
        right = []
        for each in self.fits(texts):
            for place, fit in enumerate(each.word_fits):
                if fit is not None:
                    (wrong if place == places[each.utterance] else right).append(fit)
        if right:
            lower = np.mean(np.array(wrong)[:, None] < np.array(right))
            yield [
                str(len(wrong)),
                f"{np.median(wrong):.2f}",
                f"{np.median(right):.2f}",
                f"{lower:.0%}",
            ]

    def flags(self) -> Iterator[list[str]]:
        names = list(self.right)
        shifted = dict(
            zip(names, [self.right[name] for name in names[1:] + names[:1]], strict=True)
        )
        firsts = [own[0] for own in self.speakers]
        mixed = self.swapped(0.3, [firsts])
        cases = {
            "right": self.right,
            f"{self.task.share:.0%} swapped within speakers": self.swapped(
                self.task.share, self.speakers
            ),
            f"{self.task.share:.0%} swapped across speakers": self.swapped(
                self.task.share, [names]
            ),
            "10% swapped across speakers": self.swapped(0.1, [names]),
            "all off by one line": shifted,
            "one utterance a speaker, right": {name: self.right[name] for name in firsts},
            "one utterance a speaker, 30% swapped": {name: mixed[name] for name in firsts},
            "one utterance a speaker, wrong": {name: shifted[name] for name in firsts},
        }
        for case, texts in cases.items():
            fits = self.fits(texts)
            survey = Survey()
            survey.add(fits)
            flagged = {fit.utterance for fit in fits if fit.verdict != "ok" or fit.fit is None}
            wrong = {name for name in texts if texts[name] != self.right[name]}
            shares = [share_of(flagged, some) for some in (wrong, texts.keys() - wrong)]
            yield [case, *shares, "fails" if survey.trusts_nothing else ""]

    def gain(self) -> Iterator[list[str]]:
        texts = self.swapped(self.task.share, self.speakers)
        rest = {name: text for name, text in texts.items() if text == self.right[name]}
        runs = {
            "the right utterances alone": (rest, "off"),
            "swapped, unchecked": (texts, "off"),
            "swapped": (texts, "act"),
        }
        whole = None
        for name, (some, check) in runs.items():
            self.adapt(some, check_fit=check, measure=False)
            total = self.evaluate().total
            whole = whole or total.change
            yield [
                name,
                f"{total.unadapted_rate:.2f}",
                f"{total.adapted_rate:.2f}",
                f"{1 - total.change / whole:.0%}",
            ]

    def cost(self) -> Iterator[list[str]]:
        task = self.task
        commands = {
            "align": "align",
            "adapt with map, from alignments": 'adapt --method map --ali "$SCRATCH/align"',
            "adapt": "adapt",
        }
        for name, command in commands.items():
            out = self.scratch / ("align" if name == "align" else "out")
            seconds = []
            for check in ("off", "act"):
                shutil.rmtree(out, ignore_errors=True)
                script = (
                    f"qbkaldi {command} --check-fit {check} {task.data} {task.lang} "
                    f'{task.system} "$OUT"'
                )
                seconds.append(cost_of(script, OUT=out, SCRATCH=self.scratch).cpu)
            yield [
                name,
                *(f"{each:.2f}" for each in seconds),
                f"{seconds[1] / seconds[0] - 1:+.0%}",
            ]

    def measure(self) -> Iterator[list[str]]:
        few = {name: self.right[name] for names in self.speakers for name in names[:3]}
        runs = {
            "auto": (self.right, {}),
            "auto, 80% swapped and used": (self.swapped(0.8, self.speakers), {"check_fit": "warn"}),
            "fmllr, three utterances": (few, {"method": "fmllr", "fmllr_min_count": 0}),
        }
        everything = []
        for name, (texts, options) in runs.items():
            speakers = self.adapt(texts, **options).speakers
            cuts = {each.speaker: -each.change for each in self.evaluate().speakers}
            measured = [each for each in speakers if each.right_phone_change is not None]
            points = [
                (cuts[each.speaker], 100 * each.right_phone_change, each.gain_unseen)
                for each in measured
            ]
            everything += points
            yield [name, *agreement(points)]
        yield ["all", *agreement(everything)]


def share_of(flagged: set[str], names: set[str]) -> str:
    return f"{len(flagged & names) / len(names):.1%} of {len(names)}" if names else "-"


def agreement(points: list[tuple[float, float, float]]) -> list[str]:
    """The mean fall in errors; then for each measure its mean, its correlation with that, and how
    often signs agree.
    """
    if not points:
        return ["0", *"-------"]
    cuts, *measures = np.array(points).T
    cells = [str(len(cuts)), f"{cuts.mean():+.1f}"]
    for values in measures:
        correlation = f"{np.corrcoef(cuts, values)[0, 1]:.2f}" if len(cuts) > 2 else "-"
        cells += [
            f"{values.mean():+.2f}",
            correlation,
            f"{np.mean((cuts >= 0) == (values >= 0)):.0%}",
        ]
    return cells


HEADS = {
    "flags": ["transcripts", "wrong, flagged", "right, flagged", "run"],
    "words": ["changed", "their median fit", "the others'", "pairs in the right order"],
    "gain": ["auto on", "unadapted", "adapted", "gain lost"],
    "cost": ["command", "unchecked, s", "checked, s", "more"],
    "measure": ["run", "speakers", "errors fell", "phones", "r", "sign", "likelihood", "r", "sign"],
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("shared", type=Path)
    parser.add_argument("--parts", default=",".join(HEADS))
    parser.add_argument("--tasks", default="")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    for name, task in TASKS.items():
        if not re.search(args.tasks, name):
            continue
        with (
            tempfile.TemporaryDirectory() as scratch,
            chdir(args.shared / task.folder),
            threadpool_limits(1),
        ):
            bench = Bench(task, Path(scratch), args.seed)
            for part in args.parts.split(","):
                print(f"{name}\n{columns([HEADS[part], *getattr(bench, part)()])}\n", flush=True)


if __name__ == "__main__":
    main()
