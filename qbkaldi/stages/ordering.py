"""Outputs are made speaker by speaker, and users expect them in the order of their input."""

import csv
import io
from collections.abc import Iterable, Mapping
from itertools import chain, pairwise
from pathlib import Path

from qbkaldi.formats.disk.files import encode, write_text
from qbkaldi.model.corpus import Corpus
from qbkaldi.stages.evaluation.tables import harmless
from qbkaldi.stages.inputs.corpus import FrontEndCorpus


def put_in_input_order(folder: Path, names: Iterable[str], corpus: Corpus) -> None:
    """Of the files `names`, those that there are. Each of their lines starts with an utterance."""
    if not (order := _other_order(corpus)):
        return
    for path in (folder / name for name in names):
        if not path.exists():
            continue
        text = path.read_bytes().decode(errors="surrogateescape")
        if path.suffix == ".csv":
            ranks = {harmless(name): rank for rank, name in enumerate(order)}
            write_text(path, _sorted_rows(text, ranks))
        else:
            write_text(path, _sorted_lines(text, {name: rank for rank, name in enumerate(order)}))


def _other_order(corpus: Corpus) -> list[str]:
    """The input's, unless it is the speakers' too, as in the folders that Kaldi takes."""
    if not isinstance(corpus, FrontEndCorpus):
        return []
    by_speaker = chain.from_iterable(corpus.speakers.values())
    listed = corpus.listing.speaker_of
    if corpus.listing.is_ordered:
        return [] if list(by_speaker) == list(listed) else list(listed)
    if all(before < after for before, after in pairwise(map(encode, by_speaker))):
        return []
    return sorted(listed, key=encode)


def _sorted_rows(text: str, ranks: Mapping[str, int]) -> str:
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    rows.sort(key=lambda row: ranks.get(row[0], len(ranks)))
    result = io.StringIO()
    csv.writer(result, lineterminator="\n").writerows([header, *rows])
    return result.getvalue()


def _sorted_lines(text: str, ranks: Mapping[str, int]) -> str:
    lines = text.split("\n")[:-1]
    lines.sort(key=lambda line: ranks.get(line.partition(" ")[0], len(ranks)))
    return "".join(f"{line}\n" for line in lines)
