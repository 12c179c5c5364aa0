"""Well-formed graphs, word lists and alignments that were not made for each other are refused."""

import gzip
import shutil
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.tiny import succeed

from qbkaldi.formats.kaldi import tables
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.formats.kaldi.graphs import read_decoding_graph
from qbkaldi.formats.kaldi.lang import read_lang
from qbkaldi.formats.kaldi.openfst import read_fst, write_fst
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import Graph


def copy_of(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copyfile)


def renumber(folder, change):
    """Returns each word's new number, by its old one."""
    words = [line.split()[0] for line in (folder / "words.txt").read_text().splitlines()]
    changed = change(words)
    (folder / "words.txt").write_text(
        "".join(f"{word} {number}\n" for number, word in enumerate(changed))
    )
    return np.array([changed.index(word) for word in words], np.int32)


def inserted(words):
    return [*words[:20], "NEW", *words[20:]]


def swapped(words):
    return [*words[:20], words[21], words[20], *words[22:]]


@pytest.mark.parametrize("change", [inserted, swapped])
def test_a_renumbered_word_list_needs_a_new_lexicon_graph(demo_system, tmp_path, caplog, change):
    lang = copy_of(demo_system / "lang", tmp_path)
    numbers = renumber(lang, change)
    with pytest.raises(InputError, match=r"words\.txt: word 20 is"):
        read_lang(lang)
    graph = read_fst(lang / "L.fst")
    write_fst(replace(graph, outputs=numbers[graph.outputs]), lang / "L.fst")
    read_lang(lang)
    assert not caplog.text


def test_a_new_lexicon_graph_with_the_old_word_list_is_announced(demo_system, tmp_path, caplog):
    lang = copy_of(demo_system / "lang", tmp_path)
    graph = read_fst(lang / "L.fst")
    write_fst(replace(graph, outputs=graph.outputs - (graph.outputs > 20)), lang / "L.fst")
    read_lang(lang)
    assert "other phones" in caplog.text


def test_an_inserted_word_is_announced_where_no_record_of_the_numbers_is_left(
    demo_system, tmp_path, caplog
):
    lang = copy_of(demo_system / "lang", tmp_path)
    (lang / "phones" / "align_lexicon.int").unlink()
    renumber(lang, lambda words: [*words, "APPENDED"])
    read_lang(lang)
    assert not caplog.text
    renumber(lang, inserted)
    read_lang(lang)
    assert "as if a word had been inserted" in caplog.text


@pytest.mark.parametrize("fault", ["words.txt", "HCLG.fst"])
def test_a_decoding_graph_and_a_word_list_of_different_origin(demo_system, tmp_path, fault):
    model = read_experiment(demo_system / "exp").model
    folder = copy_of(demo_system / "exp" / "graph", tmp_path)
    # As mkgraph.sh does.
    shutil.copytree(demo_system / "lang" / "phones", folder / "phones", dirs_exist_ok=True)
    graph = read_decoding_graph(folder, model).graph.copied()
    if fault == "words.txt":
        renumber(folder, swapped)
    else:
        write_fst(replace(graph, outputs=graph.outputs - (graph.outputs > 20)), folder / "HCLG.fst")
    with pytest.raises(InputError, match=r"words\.txt"):
        read_decoding_graph(folder, model)


@pytest.mark.parametrize("name", ["lang/L.fst", "exp/graph/HCLG.fst"])
def test_an_fst_whose_tail_is_zeroed(demo_system, tmp_path, name):
    data = (demo_system / name).read_bytes()
    for size in (*range(32, 200), 1000, len(data) // 2):
        (tmp_path / "fst").write_bytes(data[:-size] + bytes(size))
        with pytest.raises(InputError):
            read_fst(tmp_path / "fst")


def test_a_const_fst_whose_last_arc_is_zeroed(tmp_path):
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"const", b"standard"))
    header = struct.pack("<i", 2125659606) + names + struct.pack("<iiQqqq", 2, 0, 0, 0, 1, 1)
    state = struct.pack("<f4I", 0, 0, 1, 0, 0)
    (tmp_path / "fst").write_bytes(header + state + struct.pack("<iifi", 3, 4, 0.5, 0))
    assert read_fst(tmp_path / "fst").inputs.tolist() == [3]
    (tmp_path / "fst").write_bytes(header + state + bytes(16))
    with pytest.raises(InputError, match="zeros"):
        read_fst(tmp_path / "fst")


def test_a_loop_may_end_in_an_arc_of_zeros(tmp_path):
    write_fst(
        Graph.from_arcs(0, [(0, 1, 1, 1, 0.0), (1, 0, 0, 0, 0.0)], {0: 0.0}), tmp_path / "fst"
    )
    assert read_fst(tmp_path / "fst").targets.tolist() == [1, 0]


@pytest.mark.parametrize(
    "source", ["ali", "ali/ali.1.gz", "ark:ali/ali.1.gz", "ark:gunzip -c ali/ali.1.gz |"]
)
def test_alignments_beside_another_model_by_any_path(tiny, demo_system, source):
    assert len(Alignments(source, read_experiment(Path("exp")).model)) == 3
    with pytest.raises(InputError, match=r"ali/final\.mdl: has other tied states"):
        Alignments(source, read_experiment(demo_system / "exp").model)


def test_alignments_of_another_tree_are_known_by_their_content(in_demo, tmp_path):
    succeed(f"align data/adapt lang exp {tmp_path}/ali")
    model = read_experiment(Path("exp")).model
    (tmp_path / "own").write_bytes(gzip.decompress((tmp_path / "ali" / "ali.1.gz").read_bytes()))
    own = Alignments(tmp_path / "own", model)
    with tables.TableWriter(tmp_path / "other", tables.INTS) as table:
        for name, posteriors in own.items():
            # As if one state came before.
            table.write(name, (posteriors.ids + 1) % model.hmms.n_labels + 1)
    with pytest.raises(InputError, match="impossible in the model's HMMs"):
        Alignments(f"ark:cat {tmp_path}/other |", model)


@pytest.mark.parametrize("option", ["--ali=ali", "--ali=ark:ali/ali.1.gz", "--graph=graph"])
def test_labels_of_a_like_system_whose_phones_are_numbered_otherwise(tiny, qbkaldi, option):
    lines = [line.split() for line in Path("exp/phones.txt").read_text().splitlines()]
    lines[1][0], lines[2][0] = lines[2][0], lines[1][0]
    for folder in ("ali", "graph"):
        Path(folder, "phones.txt").write_text(
            "".join(f"{name} {number}\n" for name, number in lines)
        )
    assert (
        "is phone 1 here, but 2"
        in qbkaldi("adapt", option, "data", "lang", "exp", "out", status=1).err
    )


def test_a_graph_without_a_record_of_its_words_is_held_against_the_lexicon(
    qbkaldi, in_demo, tmp_path
):
    graph = copy_of("exp/graph", tmp_path)
    command = ("decode", "--method=none", "--graph", graph, "data/test")
    for lang in ("lang", "lang/lexicon.txt"):
        assert "warning" not in qbkaldi(*command, lang, "exp", tmp_path / "out").err
    renumber(graph, lambda words: [*words[:3], "NEW", *words[3:]])
    for lang in ("lang", "lang/lexicon.txt"):
        assert "other phones than LANG" in qbkaldi(*command, lang, "exp", tmp_path / "out").err


def test_models_are_not_scored_on_other_features_than_their_own(qbkaldi, in_demo, tmp_path):
    qbkaldi("adapt", "--method=map", "data/adapt", "lang", "exp", tmp_path / "out")
    other = copy_of("exp", tmp_path)
    (other / "cmvn_opts").write_text("--norm-vars=true\n")
    said = qbkaldi("evaluate", "data/test", "lang", other, tmp_path / "out", status=1).err
    assert "was made from features with CMVN of means;" in said


def test_a_textgrid_of_another_recording_is_announced(qbkaldi, in_demo, tmp_path):
    inputs = ("recordings/deep", "lang/lexicon.txt", "exp")
    qbkaldi("align", *inputs, tmp_path / "out")
    mended = tmp_path / "mended"
    mended.mkdir()
    for source, is_other in (("deep_2", False), ("deep_1", True)):
        shutil.copyfile(tmp_path / f"out/textgrids/{source}.TextGrid", mended / "deep_2.TextGrid")
        scored = qbkaldi("evaluate", "--reference", mended, tmp_path / "out").err
        learnt = qbkaldi("align", "--corrected", mended, *inputs, tmp_path / "again").err
        assert ("mostly other words" in scored) == ("mostly other words" in learnt) == is_other
