"""`--phone-map`: reading phones' names, borrowing a model's states, and the command."""

import gzip

import numpy as np
import pytest
from support.systems import TOPOLOGIES, case_speech, case_system

from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.lexicon.fitting import read_entries, with_entries
from qbkaldi.formats.marks.textgrid import read_textgrid
from qbkaldi.methods.phonetics.nearest import nearest_phones
from qbkaldi.methods.phonetics.notations import NOTATIONS, notation_of, read_ipa
from qbkaldi.model.borrowing import borrowed_system
from qbkaldi.model.lexicon import Pronunciation, without_position
from qbkaldi.model.segmentation import AlignedUtterance

ARPABET = (
    "AA AE AH AO AW AY B CH D DH EH ER EY F G HH IH IY JH K L M N NG OW OY P R S SH "
    "T TH UH UW V W Y Z ZH"
)


def automatic(ours, theirs):
    offered = {name: NOTATIONS[notation_of(theirs)](name) for name in theirs}
    read = NOTATIONS[notation_of(ours)]
    return {name: " ".join(nearest_phones(read(name), offered)) for name in ours}


@pytest.mark.parametrize(
    ("expected", "theirs"),
    [
        (
            {
                "aː": "AA",
                "t͡ʃ": "CH",
                "t͡s": "T S",
                "kʰ": "K",
                "ĩ": "IY",
                "ɑ˥˩": "AA",
                "˥": "",
                "ⁿd": "N D",
            },
            ARPABET,
        ),
        (
            {
                "aɪ": "AY",
                "ui": "UW IY",
                "ç": "SH",
                "k'": "K",
                "g": "G",
                "ʧ": "CH",
                "k͡p": "P",
                "ɚ": "ER",
            },
            ARPABET,
        ),
        (
            {
                "{": "AE",
                "tS": "CH",
                "r\\": "R",
                "N": "NG",
                "O:": "AO",
                "t_h": "T",
                "E~": "EH",
                "@": "AH",
            },
            ARPABET,
        ),
        (
            {"AA1": "a", "CH": "t ʃ", "NG": "ŋ", "R": "r", "OY2": "ɔ i", "AH0": "ə"},
            "a i ɔ ə t ʃ ŋ n r w",
        ),
        ({"sh": "S", "iy": "i", "th": "T", "ng": "N"}, "S s i I T t N n @"),
        ({"ə": "AH0", "ʌ": "AH1", "i": "IY1"}, "AH0 AH1 AH2 IY0 IY1 IY2 T"),
    ],
)
def test_phones_get_the_nearest_in_any_notation(expected, theirs):
    assert automatic(list(expected), theirs.split()) == expected


def test_every_phone_of_28_languages_is_read(shared):
    phones = {
        phone
        for entry in read_entries(shared / "boundaries/fieldwork/ipa.dict")
        for phone in entry.phones
    }
    assert notation_of(phones) == "the IPA"
    assert all(automatic(sorted(phones), ARPABET.split()).values())
    assert read_ipa("$") is None


def in_pairs(entries):
    """The entries with each two phones made one, and the map that undoes it."""
    paired = []
    for word, phones, *_ in entries:
        paired.append(
            Pronunciation(
                word, tuple("+".join(phones[i : i + 2]) for i in range(0, len(phones), 2))
            )
        )
    return paired, {phone: phone.split("+") for entry in paired for phone in entry.phones}


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_a_borrowed_system_aligns_as_the_lender_does_with_a_mapped_dictionary(cases, name):
    lender = case_system(cases, name)
    entries = read_entries(cases / "recipe/data/lang")
    paired, phone_map = in_pairs(entries)
    borrowed = with_entries(borrowed_system(lender, phone_map, dict.fromkeys(phone_map, 1)), paired)
    utterance = next(iter(case_speech(cases, aligned=False).values()))[0]
    theirs, ours = (
        Labeller(system, SearchSettings(beam=500)).align(utterance, Likelihoods(system.model))
        for system in (with_entries(lender, entries), borrowed)
    )
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-5)
    assert np.array_equal(borrowed.lender.labels[ours.labels], theirs.labels)
    phones = AlignedUtterance(
        "", "", ours.labels, utterance.words, ours.word_frames, borrowed
    ).phones()
    spoken = [
        without_position(each.text)
        for each in phones
        if borrowed.phones.ids[each.text] not in borrowed.pauses
    ]
    assert spoken == [
        phone for word in utterance.words for phone in dict(each[:2] for each in paired)[word]
    ]


def test_common_phones_have_states_of_their_own_and_rare_ones_share(cases):
    lender = case_system(cases)
    target = without_position(lender.phones.names[max(lender.phones.names)])
    borrowed = borrowed_system(lender, dict.fromkeys("abc", (target,)), {"a": 900, "b": 99, "c": 1})
    hmms = borrowed.model.hmms
    names = np.array(
        [without_position(borrowed.phones.names[phone]) for phone in hmms.state_phones]
    )
    a, b, c = (set(hmms.states[names == name, 2]) for name in "abc")
    assert a == c and a.isdisjoint(b) and len(a) == len(b)


@pytest.fixture
def renamed(in_demo, tmp_path):
    """The demo's dictionary with each two phones made one, and its map."""
    entries, phone_map = in_pairs(read_entries(in_demo / "lang"))
    (tmp_path / "dict").write_text(
        "".join(f"{entry.word} {' '.join(entry.phones)}\n" for entry in entries)
    )
    (tmp_path / "map").write_text(
        "# mine\n" + "".join(f"{a} {' '.join(b)}\n" for a, b in phone_map.items())
    )
    return tmp_path / "dict", tmp_path / "map"


def test_outputs_have_the_users_phones_and_the_models_alignments(qbkaldi, renamed, tmp_path):
    dictionary, phone_map = renamed
    out = tmp_path / "out"
    qbkaldi("align", "data/test", "lang", "exp", tmp_path / "plain")
    qbkaldi("align", "--textgrids", "--phone-map", phone_map, "data/test", dictionary, "exp", out)
    for name in ("words.ctm", "final.mdl"):
        assert (out / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()
    ours, plain = (
        gzip.decompress((each / "ali.1.gz").read_bytes()) for each in (out, tmp_path / "plain")
    )
    assert ours == plain
    words, phones = read_textgrid(min(out.rglob("*.TextGrid")))
    said = dict(entry[:2] for entry in read_entries(dictionary))
    expected = [phone for word in words.intervals if word.text for phone in said[word.text]]
    assert [phone.text for phone in phones.intervals if phone.text] == expected

    again = ["--method", "auto", "--nj", 2, "--phone-map", out / "phones.map"]
    qbkaldi("align", *again, "data/test", dictionary, "exp", out)
    assert (out / "phones.map").read_text() == phone_map.read_text()
    assert (out / "trans.ark").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:-1], "has no line for 1 of the dictionary's phones"),
        (lambda lines: [*lines, "zz QQ"], "the model has no phone 'QQ'"),
        (lambda lines: [*lines, "zz"], "'zz' is mapped to nothing"),
        (
            lambda lines: [*lines, lines[-1] + " " + lines[-1].split()[-1]],
            "has another line before",
        ),
    ],
)
def test_faults_of_a_map_are_named(qbkaldi, renamed, tmp_path, change, message):
    dictionary, phone_map = renamed
    lines = sorted(phone_map.read_text().splitlines(), key=len)
    phone_map.write_text("\n".join(change(lines)))
    done = qbkaldi(
        "align",
        "--phone-map",
        phone_map,
        "data/test",
        dictionary,
        "exp",
        tmp_path / "out",
        status=1,
    )
    assert message in done.err


def test_an_automatic_map_is_written_and_names_what_it_cannot_read(qbkaldi, shared, tmp_path):
    task = shared / "boundaries/timit"
    (tmp_path / "dict").write_text((task / "stress.dict").read_text() + "odd $$ T\n")
    inputs = task / "corpus/falk0", tmp_path / "dict", shared / "boundaries/models/fave"
    done = qbkaldi("align", "--phone-map", "auto", *inputs, tmp_path / "out")
    assert "1 phones cannot be read as ARPAbet, and are mapped to ns: $$." in done.err
    assert {"$$\tns", "AH0\tAH0", "T\tT"} < set(
        (tmp_path / "out/phones.map").read_text().splitlines()
    )
