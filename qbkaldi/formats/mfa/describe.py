"""What `qbkaldi info` says of MFA's models."""

from pathlib import Path

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.marks.textgrid import is_textgrid, read_textgrid
from qbkaldi.formats.mfa.system import MfaFormat


def describe(path: Path) -> Facts | None:
    if is_textgrid(path):
        tiers = [
            (tier.name, sum(bool(each.text) for each in tier.intervals))
            for tier in read_textgrid(path)
        ]
        return [
            ("kind", "Praat TextGrid"),
            *(("tier", f"{name}: {n} intervals with text") for name, n in tiers),
        ]
    if not MfaFormat.recognises(path):
        return None
    system = MfaFormat().read_system(path, None)
    mixtures = system.model.mixtures
    return [
        ("kind", "MFA acoustic model"),
        ("phones", str(len(system.phones.names))),
        ("pdfs", str(mixtures.n_pdfs)),
        ("Gaussians", str(mixtures.n_gaussians)),
        ("dimension", str(mixtures.dim)),
        ("features", system.front_end.summary),
        ("final.alimdl", "yes" if system.first_pass_model else "no"),
    ]
