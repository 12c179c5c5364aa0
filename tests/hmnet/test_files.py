"""The interchange format, and what `info` says of it."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.fuzz import assert_survives_damage
from support.hmnets import SAMPLE, random_network

from qbkaldi.formats.hmnet.reader import read_network
from qbkaldi.formats.hmnet.system import HmnetFormat
from qbkaldi.formats.hmnet.writer import write_network


def edited(tmp_path, *pairs):
    text = SAMPLE.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "net").write_text(text)
    return tmp_path / "net"


@pytest.mark.parametrize("suffix", [".hmnet", ".bin"])
def test_the_samples_of_version_1_mean_what_they_say(suffix):
    system = HmnetFormat().read_system(SAMPLE.with_suffix(suffix), None)
    context, (sil, a, i, k) = (
        system.model.context,
        map(system.phones.ids.get, ("sil", "a", "i", "k")),
    )
    assert [context.pdf((k, a, 0), position) for position in range(3)] == [1, 2, None]
    assert [context.pdf((k, i, k), position) for position in range(3)] == [1, 3, None]
    assert [context.pdf((0, i, k), position) for position in range(2)] == [2, None]
    assert context.unit((a, k, k)) is None and system.phones.silence == {sil}
    assert_array_equal(system.model.mixtures.weights, [1, 0.25, 0.75, 1, 1, 1])


@pytest.mark.parametrize("name", ["net.hmnet", "net.bin"])
def test_a_network_comes_back_from_its_file(tmp_path, name):
    for seed in range(5):
        write_network(net := random_network(seed), tmp_path / name)
        back = read_network(tmp_path / name)
        assert back.states == net.states and back.phones.names == net.phones.names
        assert_allclose(back.stay, net.stay, rtol=1e-8)
        for field in ("weights", "means", "variances", "offsets"):
            assert_allclose(getattr(back.mixtures, field), getattr(net.mixtures, field), rtol=1e-8)


def test_phones_may_have_the_names_of_the_syntax(tmp_path):
    net = random_network(1, n_phones=7)
    net.phones.names.update(enumerate(["#", "$x", "*", "except", "<edge>", "\\n", 'あ"#'], 1))
    write_network(net, tmp_path / "net")
    back = read_network(tmp_path / "net")
    assert (back.phones.names, back.states) == (net.phones.names, net.states)


def test_the_order_of_states_and_the_way_of_saving_do_not_matter(tmp_path):
    header, *states = SAMPLE.read_text().split("\n\n")
    text = "# mine\n\n" + "\n\n".join([header, *states[::-1]]).replace("  ", "\t").replace(
        "centre", "center"
    )
    (tmp_path / "net").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert HmnetFormat.recognises(tmp_path / "net")
    ours, clean = (HmnetFormat().read_system(path, None) for path in (tmp_path / "net", SAMPLE))
    assert ours.fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hmnet 1", "hmnet 2", "version 2; the newest known is 1"),
        (
            "left * except k",
            "left *",
            r"context 'k a \S+' has two paths: from the start, both state \d and state \d",
        ),
        ("next 3 4", "next 3 4 end", "two paths: from state 1, both state 3 and the end"),
        ("centre i\n  next end", "centre i\n  next 1 end", "states (1 4 1|4 1 4) form a cycle"),
        ("centre i\n", "centre k\n", "state 4: lies on no path"),
        ("next 3 4", "next 3 9", r"line 19 \(state 1\): `next` names the state 9"),
        ("previous 1", "previous 2", r"\(state 3\): `previous` disagrees.*give 1"),
        ("leave 0.4", "leave 0.3", r"\(state 3\): `stay` and `leave` add up to 0.9"),
        ("stay 0.9", "stay -0.1", r"\(state 0\): `stay` is -0.1"),
        ("stay 0.9", "stay 0,9", r"\(state 0\): found '0,9'"),
        ("  stay 0.9\n", "", r"\(state 0\): this state has no `stay`"),
        ("gaussian 0.25", "gaussian 0.5", r"\(state 1\): the weights add up to 1.25"),
        ("  gaussian 0.75\n", "", r"\(state 1\): the weights add up to 0.25"),
        ("mean 3 1", "mean 3 1 1", r"\(state 2\): `mean` has 3 values; expected 2"),
        ("variance 1 2", "variance 1 0", r"\(state 2\): `variance` holds 0"),
        ("centre k", "centre g", r"\(state 5\): 'g' is neither a phone nor a class"),
        ("density-of 2", "density-of 4", r"\(state 3\): expected a state with a lower number"),
        ("state 4", "state 2", "this number is taken"),
        ("dimension 2", "dimension 2\ndeltas 2 2", "no frames give 2 dimensions"),
    ],
)
def test_a_fault_is_named_by_its_state_or_context(qbkaldi, tmp_path, old, new, message):
    assert re.search(message, qbkaldi("info", edited(tmp_path, (old, new)), status=1).err)


@pytest.mark.parametrize("suffix", [".hmnet", ".bin"])
def test_damage_is_refused_or_harmless(tmp_path, suffix):
    data = SAMPLE.with_suffix(suffix).read_bytes()
    assert_survives_damage(
        lambda path: HmnetFormat().read_system(path, None), data, tmp_path, n=150
    )


def test_contexts_without_a_path_back_off_only_on_request_and_are_listed(qbkaldi, caplog):
    assert re.search(r"without a path: +5 ", qbkaldi("info", SAMPLE).out)
    listed = qbkaldi("info", "--missing", SAMPLE).out.splitlines()
    assert listed == [f"{left} k k\t5" for left in ("<edge>", "sil", "a", "i", "k")]
    assert HmnetFormat(back_off=True).read_system(SAMPLE, None).model.context.pdf((2, 4, 4), 0) == 4
    assert "5 contexts have no path and back off" in caplog.text


def test_the_drawing_has_the_links_that_paths_use(qbkaldi):
    def links(*options):
        return {
            "-".join(pair)
            for pair in re.findall(r"(\w+) -> (\w+)", qbkaldi("info", *options, SAMPLE).out)
        }

    assert links("--draw", "--phone", "i") == {"start-1", "1-4", "4-end", "start-2", "2-end"}
    assert len(links("--draw")) == 11
    assert r"left: * except k\lcentre: a i\l" in qbkaldi("info", "--draw", SAMPLE).out


def test_a_projection_rides_along(tmp_path):
    lines = (
        "dimension 2\ncmvn variances\ncmvn-skip 0\nsplice 1 0\nprojection 1 0 0 1 "
        "5\nprojection 0 1 1 0 6"
    )
    write_network(read_network(edited(tmp_path, ("dimension 2", lines))), tmp_path / "again")
    pipeline = read_network(tmp_path / "again").pipeline
    assert_allclose(pipeline.apply(np.array([[1.0, 0], [2, 4]])), [[5, 6], [7, 7]])
