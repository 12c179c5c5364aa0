"""Looking at what `qbkaldi adapt` wrote."""

import json
from hashlib import sha256


def report_of(out):
    return json.loads((out / "report.json").read_text())


def speakers_of(out):
    return {each["speaker"]: each for each in report_of(out)["speakers"]}


def results_of(out):
    """A digest of every transform, model and state. pytest takes hours to show how bytes differ."""
    paths = [
        *out.glob("trans.*"),
        *out.glob("models/*"),
        *out.glob("state/*"),
        *out.glob("final.*"),
    ]
    assert paths
    return {str(path.relative_to(out)): sha256(path.read_bytes()).hexdigest() for path in paths}
