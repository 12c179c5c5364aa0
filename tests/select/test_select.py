"""`qbkaldi select` as users type it, and the `Selector`."""

import csv
import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support.systems import data_subset, rows

from qbkaldi import Adapter, Selector, UnusableUtterance, UsageError

RECIPES = Path(__file__).resolve().parents[2] / "recipes"


@pytest.fixture
def first(in_demo, tmp_path):
    return data_subset(in_demo / "data/adapt", tmp_path / "first", slice(2))


@pytest.fixture
def select(qbkaldi, first, tmp_path):
    def run(*options, pool="data/train/text", status=0):
        if "\n" in pool:
            (tmp_path / "pool").write_text(pool)
            pool = tmp_path / "pool"
        err = qbkaldi(
            "select", *options, first, "lang", "exp", pool, tmp_path / "out", status=status
        ).err
        assert (tmp_path / "out").exists() == (status == 0)
        return err if status else (rows(tmp_path / "out/selected"), err)

    return run


@pytest.mark.parametrize(
    "options", [(), ("--graph", "exp/graph"), ("--criterion", "kl"), ("--criterion", "random")]
)
def test_each_speaker_gets_distinct_sentences_and_the_same_ones_again(select, in_demo, options):
    selected, _ = select("--count", 5, *options)
    assert list(selected) == ["caribbean", "deep", "high", "scottish"]
    assert all(
        len(rows(in_demo / "data/train/text").keys() & set(own)) == 5 for own in selected.values()
    )
    assert len(set(map(tuple, selected.values()))) > 1
    assert select("--count", 3, *options)[0] == {
        speaker: own[:3] for speaker, own in selected.items()
    }


def test_a_cohort_gives_the_prior_strengths(select, demo_cohort):
    assert select("--count", 20, "--cohort", demo_cohort)[0] != select("--count", 20)[0]


def test_seconds_are_a_budget(select, tmp_path):
    select("--seconds", 12)
    for speaker in json.loads((tmp_path / "out/report.json").read_text())["speakers"].values():
        seconds = [sentence["seconds"] for sentence in speaker["sentences"]]
        assert sum(seconds[:-1]) < 12 <= sum(seconds)


def test_prose_without_ids_and_with_unknown_words(select, tmp_path):
    selected, err = select(
        "--count", 5, pool="Bad dog!\n\nBad zebra, zebra.\n<unk>\n“Ten\tmen” came.\n"
    )
    assert sorted(selected["deep"]) == ["1", "5"]
    assert (
        "2 for words outside the lexicon (the first is line 3)" in err
        and "the pool ran out for deep" in err
    )
    assert (tmp_path / "out/unknown_words").read_text() == "zebra 2\n<unk> 1\n"
    assert "deep\t5\t“Ten men” came.\tten men came\n" in (tmp_path / "out/prompts").read_text()


def test_what_was_read_is_not_chosen_and_repeats_come_last(select, first):
    read = " ".join(rows(first / "text")["deep-adapt01"])
    pool = f"a1 {read}\na2 ten men came\na3 Ten men came.\na4 dog\n"
    selected, _ = select("--count", 9, "--criterion", "longest", pool=pool)
    assert selected["deep"] == ["a2", "a4", "a3"] and selected["high"] == ["a1", "a2", "a4", "a3"]


def test_a_speaker_without_usable_speech_still_gets_sentences(select, first):
    lines = (first / "text").read_text().splitlines(keepends=True)
    (first / "text").write_text("".join(line for line in lines if not line.startswith("deep")))
    selected, err = select("--count", 2, "--criterion", "kl")
    assert (
        len(selected["deep"]) == 2
        and "deep has no usable utterance" in err
        and "skipped deep-adapt01" in err
    )


def test_bad_requests_are_explained(select, first):
    assert "--count N, --seconds X" in select(status=2)
    assert "at least 1" in select("--count", 0, status=2)
    assert "positive" in select("--seconds", "nan", status=2)
    assert "'zebra'" in select("--count", 1, pool="zebra\n", status=1)
    assert "cannot be read" in select("--count", 1, pool="absent", status=1)
    (first / "text").write_text("")
    assert "it is empty" in select("--count", 1, status=1)
    (first / "text").write_text("deep-adapt01 zebra\n")
    assert "no utterance could be used" in select("--count", 1, status=1)
    (first / "text").unlink()
    assert "their transcripts" in select("--count", 1, status=1)


def test_the_sequential_form_goes_by_the_errors_that_remain(in_demo):
    adapter, selector = (
        Adapter("exp", "lang", method="map"),
        Selector("exp", "lang", "data/adapt/text"),
    )
    speech, order = {each.id: each for each in adapter.utterances("data/adapt")["deep"]}, []
    for _ in range(6):
        (sentence,) = selector.choose(1, adaptation=adapter.adaptation, among=speech)
        assert order == [] or sentence.seconds == pytest.approx(
            len(speech[sentence.id].frames) / 100, rel=0.25
        )
        selector.add(speech[sentence.id].frames, sentence.text.title() + ".")
        adapter.add(speech[sentence.id])
        order.append(sentence.id)
    lexicon = rows(in_demo / "lang/lexicon.txt")
    said = Counter(
        phone for name in order for word in speech[name].words for phone in lexicon[word]
    )
    before, after = selector.phone_errors(), selector.phone_errors(adapter.adaptation)
    assert len(set(order)) == 6 and sum(count for _, count in before.values()) == said.total()
    assert sum(wrong for wrong, _ in after.values()) < 0.7 * sum(
        wrong for wrong, _ in before.values()
    )
    assert selector.choose(9) != selector.choose(9, adaptation=adapter.adaptation)
    assert selector.new_speaker().phone_errors() == {}


def test_a_failed_utterance_changes_nothing_and_its_sentence_can_be_skipped(in_demo):
    selector = Selector("exp", "lang", "data/adapt/text", criterion="longest")
    best, second = selector.choose(2)
    with pytest.raises(UnusableUtterance):
        selector.add(np.zeros((3, 39)), best.words)
    assert selector.choose(1) == [best]
    selector.skip(best)
    assert selector.choose(1) == [second]


def test_an_adaptation_of_another_system_is_refused(in_demo, shared):
    other = Adapter(shared / "speechocean/exp/mono", method="map").adaptation
    with pytest.raises(UsageError, match="another system"):
        Selector("exp", "lang", "data/adapt/text").choose(1, adaptation=other)


@pytest.mark.parametrize("source", ["mono", "tri", "xwrd"])
def test_htk_systems(qbkaldi, shared, tmp_path, monkeypatch, source):
    monkeypatch.chdir(shared / "htk-an4")
    (tmp_path / "few.scp").write_text(
        "\n".join(Path("lists/adapt.scp").read_text().splitlines()[:3])
    )
    (tmp_path / "pool").write_text("Yes.\nEnter five, six, seven.\nGo!\n")
    given = "--count", 1, "--htk-mlf", "labels/words.mlf", "--htk-mask", "*-%%%%-b.mfc"
    qbkaldi(
        "select", *given, tmp_path / "few.scp", "dict", source, tmp_path / "pool", tmp_path / "out"
    )
    (speaker,) = json.loads((tmp_path / "out/report.json").read_text())["speakers"].values()
    wrong, said = np.sum(list(speaker["phone_errors"].values()), axis=0)
    assert [sentence["id"] for sentence in speaker["sentences"]] == ["2"] and wrong < 0.7 * said


def test_the_recipe_compares_at_equal_budgets(in_demo, tmp_path):
    data = data_subset(in_demo / "data/adapt", tmp_path / "data", speakers=slice(1, 2))
    options = "--method", "map", "--first", "1", "--test", "3", "--sizes", "2", "8", "--seeds", "2"
    command = (
        sys.executable,
        RECIPES / "selection_trials.py",
        data,
        "lang",
        "exp",
        "exp/graph",
        data / "text",
        *options,
    )
    (tmp_path / "map.csv").write_bytes(subprocess.check_output(command))
    found = list(csv.DictReader((tmp_path / "map.csv").read_text().splitlines()))
    whole_pool = {
        (row["seed"], row["seconds"], row["errors"]) for row in found if row["size"] == "8"
    }
    assert len(found) == 2 * (2 + 16) and len(whole_pool) == 2
    command = (
        sys.executable,
        RECIPES / "selection_curves.py",
        tmp_path / "curves.png",
        tmp_path / "map.csv",
    )
    (last,) = (
        line
        for line in subprocess.check_output(command, text=True).splitlines()
        if "8 sentences" in line
    )
    assert last.count("+0.00 (+0.00 to +0.00)") == 3 and (tmp_path / "curves.png").exists()
