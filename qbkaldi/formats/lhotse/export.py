"""Features and alignments as a new cut manifest."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qbkaldi.formats.kaldi.streams import open_output
from qbkaldi.formats.lhotse.manifests import Part, lhotse_errors
from qbkaldi.model.arrays import Floats
from qbkaldi.model.segmentation import AlignedUtterance, Segment

MANIFEST = "cuts.jsonl.gz"
FEATURES = "features"
_FILES_IN_A_FOLDER = 1000


class CutWriter:
    """Writes one cut for each utterance into `work`, a folder that will be renamed to `out`."""

    def __init__(self, work: Path, out: Path, frame_seconds: float) -> None:
        self._work = work
        self._storage = str(out.resolve() / FEATURES)
        self._step = frame_seconds
        self._cuts: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self._cuts)

    def add(self, name: str, part: Part, frames: Floats, aligned: AlignedUtterance | None) -> None:
        from lhotse import MonoCut

        with lhotse_errors(
            part.where, "make a cut of it", "Check the manifest with `lhotse validate`."
        ):
            start = max(part.place.start, 0.0)
            features = self._stored(frames, part, start, part.channel)
            supervisions = []
            if part.supervision:
                supervisions = [self._supervision(part, aligned, start)]
            recording = None
            custom = {}
            if part.is_plain:
                recording = part.cut.recording
                for key, value in (part.cut.custom or {}).items():
                    if not hasattr(value, "temporal_dim"):
                        custom[key] = value
            self._cuts[name] = MonoCut(
                name,
                start,
                part.duration,
                part.channel,
                supervisions,
                features,
                recording,
                custom or None,
            )

    def _supervision(self, part: Part, aligned: AlignedUtterance | None, start: float) -> Any:
        alignment = dict(part.supervision.alignment or {})
        if aligned:
            alignment["word"] = self._items(aligned.words(), start)
            alignment["phone"] = self._items(aligned.phones(), start)
        return replace(
            part.supervision,
            start=0.0,
            recording_id=part.recording,
            channel=part.channel,
            alignment=alignment or None,
        )

    def _stored(self, frames: Floats, part: Part, start: float, channel: int) -> Any:
        """Kaldi leaves out the frames that overhang the end; Lhotse counts them, so the
        last one is repeated.
        """
        from lhotse import Features
        from lhotse.utils import compute_num_frames

        rate = part.cut.sampling_rate
        n_frames = compute_num_frames(part.duration, self._step, rate)
        frames = frames[np.minimum(np.arange(n_frames), len(frames) - 1)].astype(np.float32)
        key = f"{len(self) // _FILES_IN_A_FOLDER:03d}/{len(self):06d}.npy"
        (self._work / FEATURES / key).parent.mkdir(parents=True, exist_ok=True)
        np.save(self._work / FEATURES / key, frames, allow_pickle=False)
        return Features(
            type="qbkaldi",
            num_frames=n_frames,
            num_features=frames.shape[1],
            frame_shift=self._step,
            sampling_rate=rate,
            start=start,
            duration=part.duration,
            storage_type="numpy_files",
            storage_path=self._storage,
            storage_key=key,
            recording_id=part.recording,
            channels=channel,
        )

    def _items(self, segments: list[Segment], offset: float) -> list[Any]:
        """Lhotse counts an alignment's times from the start of the recording."""
        from lhotse.supervision import AlignmentItem

        items = []
        for text, start, end in segments:
            onset = round(offset + start * self._step, 6)
            duration = round((end - start) * self._step, 6)
            items.append(AlignmentItem(text, onset, duration))
        return items

    def finish(self, order: Iterable[str]) -> None:
        lines = (
            json.dumps(self._cuts[name].to_dict()) + "\n" for name in order if name in self._cuts
        )
        # Lhotse's own writer would stamp the time on it
        with open_output(self._work / MANIFEST) as file:
            file.writelines(line.encode() for line in lines)
