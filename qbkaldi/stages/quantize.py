"""The `quantize` stage: from an experiment folder to one whose models are packed."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from qbkaldi.formats.disk.folders import output_folder
from qbkaldi.formats.kaldi.packed_system import FINAL, PackedFormat
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.methods.base import Context
from qbkaldi.methods.lloyd_max import quantized
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.errors import InputError
from qbkaldi.model.quantized import Rate
from qbkaldi.model.system import System
from qbkaldi.stages.options import AnyPath
from qbkaldi.stages.plugins import format_of

DEFAULT_BITS = "5m3v"


@dataclass(frozen=True)
class QuantizeSummary:
    packed_bytes: int
    kaldi_bytes: int  # of the same model in Kaldi's binary form


def quantize(
    source: AnyPath, out: AnyPath, *, bits: str = DEFAULT_BITS, graphs: bool = True
) -> QuantizeSummary:
    """Do what `qbkaldi quantize` does. With `graphs`, the source's graph folders are copied too."""
    source = Path(source)
    rate = Rate.parse(bits)
    kind = format_of(source)
    if kind is PackedFormat:
        raise InputError(
            source, "is quantised already.", "Start from the original, so as not to round twice."
        )
    if not issubclass(kind, KaldiFormat):
        cure = "Run `qbkaldi convert --to kaldi` on it first."
        raise InputError(
            source, f"is in the format {kind.name}; expected a Kaldi experiment folder.", cure
        )

    original = kind().read_system(source, None)
    if original.front_end.obstacle:
        raise original.front_end.obstacle
    system = quantized_system(original, rate)
    with output_folder(Path(out), inputs=[source]) as work:
        PackedFormat().write_system(system, None, work)
        if graphs:  # they hold no Gaussian, so they still apply
            for graph in source.glob("*/HCLG.fst"):
                _copy_files(graph.parent, work / graph.parent.name)
        return QuantizeSummary((work / FINAL).stat().st_size, (work / "final.mdl").stat().st_size)


def quantized_system(system: System, rate: Rate) -> System:
    """Each of its models gets quantisers of its own."""

    def convert(model: AcousticModel) -> AcousticModel:
        shares = Context(replace(system, model=model)).gaussian_shares
        return replace(model, mixtures=quantized(model.mixtures, shares, rate))

    first = system.first_pass_model
    return replace(
        system, model=convert(system.model), first_pass_model=convert(first) if first else None
    )


def _copy_files(folder: Path, out: Path) -> None:
    """Without their permissions: a copy of a read-only folder could not be replaced by
    the next run.
    """
    for path in folder.rglob("*"):
        if path.is_file():
            target = out / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
