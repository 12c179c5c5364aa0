"""Files as people save them give the clean result, or a message that names the cause."""

import unicodedata
from pathlib import Path

import pytest
from support.outputs import results_of, speakers_of
from support.tiny import HTK

FILES = {
    "data lang exp": (
        "data/text",
        "data/utt2spk",
        "data/feats.scp",
        "lang/words.txt",
        "settings.conf",
    ),
    "data lexicon net": ("lexicon", "net"),
    f"{HTK} htk/feats.scp htk/dict htk": (
        "htk/words.mlf",
        "htk/dict",
        "htk/feats.scp",
        "htk/tiedlist",
        "htk/hmmdefs",
    ),
}
SAVINGS = {
    "Windows": lambda text: text.replace("\n", " \r\n\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").rstrip("\n").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
}


@pytest.fixture
def adapt(tiny, qbkaldi):
    for path in map(Path, ("data/text", "lang/words.txt", "lexicon", "htk/dict", "htk/words.mlf")):
        path.write_text(path.read_text().replace("aki", "aké"), "utf-8")

    def run(inputs="data lang exp", out="out", status=0):
        return qbkaldi("adapt", "--config=settings.conf", *inputs.split(), out, status=status).err

    return run


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text("utf-8").replace(old, new), "utf-8")


@pytest.mark.parametrize("inputs", FILES)
def test_each_way_to_save_each_file(adapt, inputs):
    adapt(inputs, "clean")
    for path in map(Path, FILES[inputs]):
        text = path.read_text("utf-8")
        for way, save in SAVINGS.items():
            path.write_bytes(save(text))
            assert "not in the lexicon" not in adapt(inputs), (path, way)
            assert results_of(Path("out")) == results_of(Path("clean")), (path, way)
        path.write_text(text, "utf-8")


@pytest.mark.parametrize("words", ["aké ka", "ann-1 ka"])
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_no_break_space_parts_words(adapt, words, jobs):
    adapt(out="clean")
    edit("data/text", words, words.replace(" ", "\xa0"))
    adapt(f"--nj={jobs} data lang exp")
    assert results_of(Path("out")) == results_of(Path("clean"))


def test_commas_are_named_as_the_cause(adapt):
    edit("lexicon", " ", ",")
    assert "lexicon, line 1: 'ka,k,a' has no phones" in adapt("data lexicon net", status=1)
    edit("data/text", " ", ",")
    assert "its first key is 'ann-1,ka,ki'" in adapt(status=1)


def test_an_empty_transcript_is_not_learnt_as_silence(adapt):
    edit("data/text", "ann-1 ka ki", "ann-1")
    adapt()
    assert [skip["problem"] for skip in speakers_of(Path("out"))["ann"]["skipped"]] == [
        "its transcript is empty."
    ]
