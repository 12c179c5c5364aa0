"""Archives and scripts, against Kaldi's own files."""

import io
import os
import sys

import numpy as np
import pytest
from support.kaldi_tables import assert_same_tables, table

from qbkaldi.formats.kaldi import tables
from qbkaldi.formats.kaldi.scripts import MAX_OPEN_FILES
from qbkaldi.formats.kaldi.tables import INTS, MATRIX, POSTERIORS, VECTOR, TableWriter, read_object
from qbkaldi.model.errors import InputError

FRAMES = {"a": np.arange(6, dtype=np.float32).reshape(3, 2) / 7, "话": np.ones((1, 2), np.float32)}


@pytest.fixture
def in_cases(cases, monkeypatch):
    monkeypatch.chdir(cases)


def write(wspecifier, entries=FRAMES, kind=MATRIX):
    with TableWriter(wspecifier, kind) as writer:
        for key, value in entries.items():
            writer.write(key, value)


@pytest.mark.usefixtures("in_cases")
class TestKaldisFiles:
    @pytest.mark.parametrize(
        "name",
        [
            "fm.ark",
            "fm.scp",
            "dm.ark",
            "cm.scp",
            "cm2.scp",
            "cm3.scp",
            "cm_const.ark",
            "mixed.ark",
            "range.scp",
            "entries.scp",
            "empty.ark",
            "numbers.ark",
            "nonfinite.ark",
            "utf8.scp",
            "latin1.ark",
            "unicode_space.scp",
        ],
    )
    def test_matrices_equal_their_text_twins(self, name):
        stem, form = name.split(".")
        assert_same_tables(table(f"{form}:tables/{name}"), table(f"ark,t:tables/{stem}.txt"), 1e-6)

    @pytest.mark.parametrize("name", ["cm", "cm2", "cm3", "cm_auto"])
    def test_decompression_is_exact(self, name):
        assert_same_tables(table(f"ark:tables/{name}.ark"), table(f"ark:tables/{name}.as_fm.ark"))

    @pytest.mark.parametrize(
        ("name", "kind"),
        [
            ("tables/fm", MATRIX),
            ("tables/dm", MATRIX),
            ("tables/latin1", MATRIX),
            ("tables/fv", VECTOR),
            ("tables/iv", INTS),
            ("tables/post", POSTERIORS),
            ("adapt/regtree_mllr", tables.CLASS_MATRICES),
            ("adapt/regtree_fmllr", tables.CLASS_MATRICES),
        ],
    )
    def test_rewriting_gives_the_same_bytes_also_through_text(self, name, kind, cases, tmp_path):
        original = (cases / f"{name}.ark").read_bytes()
        write(tmp_path / "direct", table(f"ark:{name}.ark", kind), kind)
        assert (tmp_path / "direct").read_bytes() == original
        assert list(table(f"ark:{name}.txt", kind)) == list(table(tmp_path / "direct", kind))
        if name != "tables/dm":  # text does not say that it holds doubles
            write(f"ark,t:{tmp_path}/text", table(f"ark:{name}.ark", kind), kind)
            write(tmp_path / "again", table(tmp_path / "text", kind), kind)
            assert (tmp_path / "again").read_bytes() == original

    def test_an_empty_compressed_matrix_does_not_spoil_the_next_key(self):
        assert list(table("ark:tables/empty_cm.ark")) == list(table("ark:tables/empty.ark"))

    def test_single_objects(self):
        matrix = read_object("tables/single.mat", MATRIX)
        for name in ("tables/single.mat.gz", "tables/single.mat.txt", "cat tables/single.mat |"):
            np.testing.assert_allclose(read_object(name, MATRIX), matrix, rtol=1e-6)
        assert read_object("tables/fm.ark:2[3:5,1:2]", MATRIX).shape == (3, 2)

    def test_permissive_reading_announces_what_it_leaves_out(self, caplog):
        assert list(table("ark,p:bad/cut_in_data.ark")) == ["a"]
        assert "b" not in table("scp,p:bad/missing_file.scp")
        assert caplog.text.count("left out") == 2


def test_real_compressed_features_equal_kaldis(shared, kaldi, monkeypatch, tmp_path):
    monkeypatch.chdir(shared / "speechocean")
    kaldi(
        f"head -20 data/adapt_10/feats.scp | tee {tmp_path}/few.scp | copy-feats "
        f"scp:- ark:{tmp_path}/ark"
    )
    assert_same_tables(table(tmp_path / "few.scp"), table(tmp_path / "ark"))


@pytest.mark.parametrize(
    ("wspecifier", "rspecifier"),
    [
        ("ark:x", "ark,s,cs:x"),
        ("ark,t:x", "ark:x"),
        ("ark:x.gz", "ark:gunzip -c x.gz |"),
        ("ark:| gzip -c > x.gz", "ark:x.gz"),
        ("ark,scp:x,x.scp", "scp:x.scp"),
        ("ark,t,scp:x,x.scp", "scp:cat x.scp |"),
    ],
)
def test_every_way_of_writing_reads_back(wspecifier, rspecifier, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(wspecifier)
    assert_same_tables(table(rspecifier), FRAMES)


def test_kaldi_reads_what_we_write(kaldi, tmp_path):
    for options in ("ark,scp", "ark,t,scp"):
        write(f"{options}:{tmp_path}/x,{tmp_path}/x.scp")
        kaldi("copy-feats scp:x.scp ark:y", tmp_path)
        assert_same_tables(table(tmp_path / "y"), FRAMES)


def test_standard_streams(capfdbinary, monkeypatch):
    write("ark:-")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(capfdbinary.readouterr().out)))
    assert_same_tables(table("ark:-"), FRAMES)


def test_a_failed_block_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="cannot be a key"):
        write(f"ark,scp:{tmp_path}/x,{tmp_path}/x.scp", {**FRAMES, "two words": FRAMES["a"]})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command", ["echo 'a [ 1 ]'; exit 3", "echo 'a [ 1'; exit 3", "exit 3 | cat"]
)
def test_a_failing_command_is_an_error(command):
    with pytest.raises(InputError, match="exit status 3"):
        table(f"ark:{command} |")


def test_a_failing_consumer_is_an_error():
    with pytest.raises(InputError, match="exit status 3"):
        write("ark:| exit 3", {"a": np.zeros((999, 99), np.float32)})


def test_an_endless_pipe_is_streamed():
    entries = tables.read_table("ark:yes 'a 1 2' |", INTS)
    assert next(entries)[1].tolist() == [1, 2]
    entries.close()


def test_pipes_can_be_switched_off(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QBKALDI_NO_PIPES", "1")
    (tmp_path / "x.scp").write_text("a touch ran |\n")
    for attempt in (
        lambda: table("scp:x.scp"),
        lambda: table("ark:touch ran |"),
        lambda: write("ark:| touch ran"),
    ):
        with pytest.raises(InputError, match="switched off"):
            attempt()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("specifier", ["x.ark", "ark:", "ark,z:x", "ark,scp:x,y"])
def test_bad_specifiers(specifier):
    with pytest.raises(InputError):
        table(specifier)


def test_a_script_may_name_more_archives_than_stay_open(tmp_path):
    expected = {f"u{n}": np.full((1, 1), n, np.float32) for n in range(MAX_OPEN_FILES + 3)}
    for key, value in expected.items():
        write(tmp_path / key, {"k": value})
    (tmp_path / "x.scp").write_text("".join(f"{key} {tmp_path / key}:2\n" for key in expected) * 2)
    assert_same_tables(table(tmp_path / "x.scp"), expected)


def test_a_lying_header_allocates_nothing(tmp_path):
    (tmp_path / "x").write_bytes(b"a \0BFM " + b"\4\xff\xff\xff\x7f" * 2)
    with pytest.raises(InputError, match="ends early"):
        table(tmp_path / "x")


def test_text_saved_on_windows(tmp_path):
    (tmp_path / "x").write_bytes(b"\xef\xbb\xbfa\t1 2\r\n\r\nb\r\nc 3")
    found = {key: value.tolist() for key, value in table(tmp_path / "x", INTS).items()}
    assert found == {"a": [1, 2], "b": [], "c": [3]}


def test_kaldi_io_and_we_read_each_other(tmp_path, monkeypatch):
    monkeypatch.setenv("KALDI_ROOT", str(tmp_path))
    monkeypatch.setenv("PATH", os.environ["PATH"])  # importing kaldi_io changes it
    import kaldi_io

    matrices, labels = {"a": FRAMES["a"], "b": np.eye(2)}, {"a": np.array([3, 1, 2], np.int32)}
    for kind, entries, their_writer, their_reader in (
        (MATRIX, matrices, kaldi_io.write_mat, kaldi_io.read_mat_ark),
        (VECTOR, {"a": FRAMES["a"][0]}, kaldi_io.write_vec_flt, kaldi_io.read_vec_flt_ark),
        (INTS, labels, kaldi_io.write_vec_int, kaldi_io.read_vec_int_ark),
    ):
        write(tmp_path / "ours", entries, kind)
        assert_same_tables(dict(their_reader(str(tmp_path / "ours"))), entries)
        with (tmp_path / "theirs").open("wb") as file:
            for key, value in entries.items():
                their_writer(file, value, key=key)
        assert_same_tables(table(tmp_path / "theirs", kind), entries)
