"""Every reader: on other people's files, and on damaged ones."""

import pytest
from support.fuzz import assert_survives_damage

from qbkaldi.formats.htk.classes import read_classes
from qbkaldi.formats.htk.config import read_config
from qbkaldi.formats.htk.features import read_features
from qbkaldi.formats.htk.labels import read_mlf, segments
from qbkaldi.formats.htk.lists import read_model_list, read_occupancies
from qbkaldi.formats.htk.scripts import read_script
from qbkaldi.formats.htk.sources import Sources, read_sources
from qbkaldi.formats.htk.transforms import read_transform_set
from qbkaldi.formats.htk.trees import read_trees
from qbkaldi.formats.lexicon.dictionary import read_dictionary

NOT_HTKS = ("LICENSE", "COPYING", "config.yaml")


def test_every_public_file_loads(shared, qbkaldi):
    paths = [path for path in (shared / "htk-public").glob("*/*") if path.name not in NOT_HTKS]
    said = {
        f"{path.parent.name[:4]}/{path.name}": " ".join(qbkaldi("info", path).out.split())
        for path in paths
    }
    assert len(said) == 22 and all(
        "HTK" in text or name == "voxf/dict" for name, text in said.items()
    )
    assert "models: 70 " in said["pros/hmmdefs"]
    assert (
        "MFCC_D_N_Z_0, 25 dimensions" in said["voxf/hmmdefs"]
        and "models: 810 " in said["voxf/hmmdefs"]
    )
    assert "logical models: 24402" in said["voxf/tiedlist"]
    assert "frames: 980" in said["voxf/sample1.mfc"]
    assert "MLLRMEAN transform matrices: 26" in said["sail/ti.mllr2"]


@pytest.mark.parametrize(
    "name, contexts", [("mono", "none"), ("tri", "word-internal"), ("xwrd", "cross-word")]
)
def test_the_reach_of_contexts_is_found_from_the_list(shared, qbkaldi, name, contexts):
    assert qbkaldi("info", shared / "htk-an4" / name).out.split()[-1] == contexts


def read_system(path):
    return read_sources(Sources([path]))


READERS = {
    "syntax/shared.bin.mmf": read_system,
    "syntax/inputxform.bin.mmf": read_system,
    "syntax/proto.mmf": read_system,
    "feats_variants/an409-fcaw-b.C.mfc": read_features,
    "xforms/fcaw.mllr_diagvar": read_transform_set,
    "xforms_bin/fcaw.cmllr_global": read_transform_set,
    "classes/rtree.tree": read_classes,
    "classes/global": read_classes,
    "tri/trees": read_trees,
    "mono/hmmlist": read_model_list,
    "mono/stats": read_occupancies,
    "align/tri.word.mlf": lambda path: list(map(segments, read_mlf(path).entries.values())),
    "lists/segments.scp": read_script,
    "syntax/dict": read_dictionary,
    "config/map.cfg": lambda path: read_config(path).derivatives(),
}


@pytest.mark.parametrize("name", READERS)
def test_damaged_files_load_or_are_refused(shared, tmp_path, name):
    assert (
        assert_survives_damage(
            READERS[name], (shared / "htk-an4" / name).read_bytes(), tmp_path, n=100
        )
        > 0
    )
