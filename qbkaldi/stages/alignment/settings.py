"""What `align` is asked to write, and what it may use besides the transcripts."""

from dataclasses import dataclass

from qbkaldi.model.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class GridSettings(Settings):
    textgrid_times: str = setting(
        "sound",
        "where the sound changes, or on the grid of frames as in the CTM files",
        choices=("sound", "frames"),
    )

    @property
    def on_frames(self) -> bool:
        return self.textgrid_times == "frames"


@dataclass(frozen=True, kw_only=True)
class OutputSettings(GridSettings):
    ctm: bool = setting(True, "write time marks")
    textgrids: str = setting("auto", "write TextGrids", choices=("auto", "yes", "no"))
    phone_map: str = setting("", "a file, or auto")
    corrected: str = setting("", "a folder of TextGrids")
