"""The `select` stage: sentences for each speaker of a data set."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qbkaldi.formats.disk.files import write_text
from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.formats.prompts.pools import Pool
from qbkaldi.methods.selection.choice import Budget
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.stages.progress import announce, progress
from qbkaldi.stages.selection.selector import AnyPath, Selector, Sentence

VERSION = 1


@dataclass(frozen=True)
class _Choice:
    """For one speaker."""

    sentences: list[Sentence]
    utterances: int  # that were heard
    skipped: list[str]
    unknown_words: list[str]  # in the transcripts
    phone_errors: dict[str, tuple[int, int]]


def select(
    data: AnyPath,
    lang: AnyPath,
    source: AnyPath,
    pool: AnyPath,
    out: AnyPath,
    *,
    count: int | None = None,
    seconds: float | None = None,
    cohort: AnyPath | None = None,
    graph: AnyPath | None = None,
    **options: Any,
) -> dict[str, list[Sentence]]:
    """Do what `qbkaldi select` does, and return each speaker's sentences.

    `options` are the command's, as keywords.
    """
    budget = Budget(count, seconds)
    paths = {
        "data": data,
        "lang": lang,
        "source": source,
        "pool": pool,
        "cohort": cohort,
        "graph": graph,
    }
    inputs = {name: os.fspath(path) for name, path in paths.items() if path is not None}
    with output_folder(Path(out), inputs=map(Path, inputs.values())) as work:
        selector = Selector(source, lang, pool, cohort=cohort, graph=graph, **options)
        corpus = selector.setup.open_corpus(Path(data))
        choices = {}
        with progress(len(corpus.speakers), "speaker") as advance:
            for speaker, names in corpus.speakers.items():
                choices[speaker] = _choice(selector.new_speaker(), corpus, names, budget)
                advance(1)
        if not any(choice.utterances for choice in choices.values()):
            first = next(iter(choices.values()))
            raise InputError(data, f"no utterance could be used: {first.skipped[0]}")

        settings = {
            "count": None if count is None else int(count),
            "seconds": None if seconds is None else float(seconds),
            **selector.settings,
        }
        _write(work, choices, selector.catalogue.pool, {"inputs": inputs, "settings": settings})

    warnings = []
    for speaker, choice in choices.items():
        warnings += _warnings(speaker, choice, budget)
    announce(warnings, f"{out}/report.json")
    return {speaker: choice.sentences for speaker, choice in choices.items()}


def _choice(selector: Selector, corpus: Corpus, names: Sequence[str], budget: Budget) -> _Choice:
    skipped = []
    for name in names:
        try:
            selector.add(Utterance(name, corpus.frames(name), _transcript(corpus, name)))
        except UnusableUtterance as reason:
            skipped.append(f"{reason.where}: {reason.problem}")
    sentences = selector.choose(budget.count, seconds=budget.seconds)
    said = {word for name in names for word in corpus.words(name) or ()}
    unknown = said - selector.catalogue.finder.known
    return _Choice(
        sentences, len(names) - len(skipped), skipped, sorted(unknown), selector.phone_errors()
    )


def _transcript(corpus: Corpus, name: str) -> Sequence[str] | None:
    try:
        return corpus.words(name)
    except InputError as error:
        raise InputError(
            error.where, error.problem, "Give the first utterances their transcripts."
        ) from None


def _warnings(speaker: str, choice: _Choice, budget: Budget) -> list[str]:
    warnings = [f"skipped {line}" for line in choice.skipped]
    if choice.unknown_words:
        warnings.append(
            f"{speaker} said words outside the lexicon, such as {choice.unknown_words[0]!r}; "
            "they show no errors."
        )
    if not choice.utterances:
        warnings.append(
            f"{speaker} has no usable utterance, "
            "so the choice knows nothing of this speaker's errors."
        )
    if not budget.is_spent(
        len(choice.sentences), sum(sentence.seconds for sentence in choice.sentences)
    ):
        warnings.append(f"the pool ran out for {speaker}, after {len(choice.sentences)} sentences.")
    return warnings


def _write(work: Path, choices: dict[str, _Choice], pool: Pool, request: dict[str, Any]) -> None:
    selected = []
    prompts = []
    for speaker, choice in choices.items():
        selected.append(" ".join([speaker, *(sentence.id for sentence in choice.sentences)]))
        for sentence in choice.sentences:
            text = " ".join(sentence.text.split())
            prompts.append("\t".join([speaker, sentence.id, text, " ".join(sentence.words)]))
    unknown = [f"{word} {count}" for word, count in pool.unknown_words.most_common()]

    tables = {"selected": selected, "prompts": prompts, "unknown_words": unknown}
    for name, lines in tables.items():
        write_text(work / name, "".join(f"{line}\n" for line in lines))

    speakers = {speaker: asdict(choice) for speaker, choice in choices.items()}
    report = {
        "version": VERSION,
        **request,
        "pool": {"has_ids": pool.has_ids, "left_out": pool.left_out},
    }
    write_text(work / "report.json", json.dumps({**report, "speakers": speakers}, indent=1) + "\n")
