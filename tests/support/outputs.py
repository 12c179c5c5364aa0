"""Looking at what `qbkaldi adapt` wrote."""

import json


def report_of(out):
    return json.loads((out / "report.json").read_text())


def speakers_of(out):
    return {each["speaker"]: each for each in report_of(out)["speakers"]}


def results_of(out):
    """The bytes of every transform, model and state."""
    paths = [
        *out.glob("trans.*"),
        *out.glob("models/*"),
        *out.glob("state/*"),
        *out.glob("final.*"),
    ]
    assert paths
    return {str(path.relative_to(out)): path.read_bytes() for path in paths}
