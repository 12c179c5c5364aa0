import pytest

from qbkaldi import InputError, PhoneSet
from qbkaldi.formats.stored.phonetic_trees import read_phonetic_tree, shipped_phonetic_tree

DEEP = (
    "# by manner\nspeech: vowels consonants\nvowels: a i\nconsonants: "
    "stops m  # m stands alone\nstops: k\nstops: t\n"
)


def phone_set(speech, silence="sil"):
    names = dict(enumerate([*silence.split(), *speech.split()], 1))
    return PhoneSet(names, frozenset(range(1, len(silence.split()) + 1)))


def phones_by_node(tree, phones):
    return {
        name: " ".join(
            text for phone, text in phones.names.items() if under[tree.nodes.leaves[phone]]
        )
        for name, under in zip(tree.names, tree.nodes.members, strict=True)
    }


def read(tmp_path, text, phones):
    (tmp_path / "my.tree").write_bytes(text if isinstance(text, bytes) else text.encode())
    return phones_by_node(read_phonetic_tree(tmp_path / "my.tree", phones), phones)


@pytest.mark.parametrize(
    ("name", "vowels", "consonants", "silence"),
    [
        ("arpabet", "AH0_B AH1_E IY2 ER", "K_S Y HH_I", "SIL SIL_B NSN"),
        ("arpabet", "aa uw", "zh w", "sil <noise>"),
        ("timit", "ax-h ix", "bcl hv eng", "h# pau"),
        ("romaji", "a o: i_B", "N ky ts", "silB silE"),
        ("ipa", "ˈaː ɔj y ẽ ə˥˩", "tʃ t͡s pʰ j n̩ ç ᵐb", "sil spn"),
    ],
)
def test_the_shipped_trees_know_their_phones_whatever_the_marks(name, vowels, consonants, silence):
    phones = phone_set(f"{vowels} {consonants}", silence)
    tree = shipped_phonetic_tree(phones)
    found = phones_by_node(tree, phones)
    assert name in tree.origin and len(found) == 4
    assert (found["vowels"], found["consonants"], found["non-speech"]) == (
        vowels,
        consonants,
        silence,
    )


@pytest.mark.parametrize("speech", ["eight1 one1", "AA B @", "ка ки"])
def test_no_shipped_tree_claims_another_phone_set(speech):
    assert shipped_phonetic_tree(phone_set(speech)) is None


def test_a_tree_may_be_deep_and_a_class_may_hold_both_phones_and_classes(tmp_path):
    assert read(tmp_path, DEEP, phone_set("a i k t m")) == {
        "non-speech": "sil",
        "vowels": "a i",
        "stops": "k t",
        "consonants (own phones)": "m",
        "consonants": "k t m",
        "speech": "a i k t m",
        "all": "sil a i k t m",
    }


def test_classes_that_the_model_does_not_use_are_left_out(tmp_path):
    assert read(tmp_path, DEEP, phone_set("k t", "")) == {"stops": "k t"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_tree_as_an_editor_saves_it_means_the_same(tmp_path, encoding):
    saved = "\r\n\r\n".join(reversed(DEEP.splitlines())).replace(": ", " :\t").encode(encoding)
    phones = phone_set("a i k t m")
    assert read(tmp_path, saved, phones) == read(tmp_path, DEEP, phones)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vowels a i\n", "line 1: does not start with a class's name"),
        ("x: a k\n\ny: a\n", "line 3: a is in the class x already"),
        ("x: y a\ny: x k\n", "line 2: the class x would lie inside itself"),
        ("x: a\n", "gives no class to these phones of the model: k"),
        ("# nothing\n", "names no class"),
    ],
)
def test_a_faulty_tree_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, phone_set("a k_B k_E"))
