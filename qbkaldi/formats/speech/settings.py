"""The options of DATA.

Each is named after the toolkit whose kind of speech it is for, and works with any model.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from qbkaldi.model.settings import Settings, setting

if TYPE_CHECKING:
    from qbkaldi.formats.htk.labels import MasterLabels

_CUT_FEATURES = ("auto", "stored", "audio")


@dataclass(frozen=True, kw_only=True)
class SpeechSettings(Settings):
    mfa_speaker_characters: int = setting(
        0,
        "in a folder of audio, the speaker is this many first letters of a file's name, "
        "not its folder",
        low=0,
    )
    htk_mlf: str = setting(
        "", "a script's master label file (-I); without one, each file has a .lab file beside it"
    )
    htk_labels: str = setting(
        "auto", "what a script's labels name", choices=("auto", "words", "models")
    )
    htk_mask: str = setting(
        "", "finds the speaker in a script's names (-h), as '*/%%%_*.mfc'; without it, one speaker"
    )
    kaldi_cut_features: str = setting(
        "auto", "what to read of Lhotse's cuts", choices=_CUT_FEATURES
    )
    packed_cut_features: str = setting(
        "auto", "another name for --kaldi-cut-features", choices=_CUT_FEATURES
    )

    @property
    def cut_features(self) -> str:
        if self.kaldi_cut_features == "auto":
            return self.packed_cut_features
        return self.kaldi_cut_features

    @cached_property
    def master_labels(self) -> "MasterLabels | None":
        if not self.htk_mlf:
            return None
        from qbkaldi.formats.htk.labels import read_mlf

        return read_mlf(Path(self.htk_mlf))
