"""CPU time and peak memory of whole commands, at a usual size and at ten times it, along each axis.

python benchmarks/scale.py TASK
python benchmarks/scale.py TASK --axes length gaussians --method fmllr+qb
"""

import argparse
import os
import tempfile
from pathlib import Path

from scale_inputs import Inputs
from speed_timing import cost_of, keep_bytecode

COMMANDS = {
    "align": 'qbkaldi align "$in" data/lang "$in" "$in.align"',
    "adapt": 'qbkaldi adapt --method "$method" "$in" data/lang "$in" "$in.adapt"',
    "cohort": 'qbkaldi cohort "$in" data/lang "$in" "$in.cohort"',
    "adapt with it": 'qbkaldi adapt --cohort "$in.cohort" "$in.few" data/lang "$in" "$in.adapt"',
    "adapt --graph": 'qbkaldi adapt --graph exp/tri1/graph_phone "$in" data/lang "$in" "$in.heard"',
}


def utterances(inputs, folder, factor):
    inputs.corpus(folder, 10, 10 * factor)
    return f"10 speakers with {10 * factor} each", ["adapt"]


def speakers(inputs, folder, factor):
    inputs.corpus(folder, 10 * factor, 10)
    return f"{10 * factor} with 10 utterances each", ["adapt"]


def cohort_speakers(inputs, folder, factor):
    inputs.aligned_corpus(folder, 125 * factor, 5)
    inputs.corpus(Path(f"{folder}.few"), 10, 10)
    return f"{125 * factor} with 5 utterances each", ["cohort", "adapt with it"]


def cohort_utterances(inputs, folder, factor):
    inputs.aligned_corpus(folder, 10, 200 * factor)
    return f"10 speakers with {200 * factor} each", ["cohort"]


def gaussians(inputs, folder, factor):
    inputs.aligned_corpus(folder, 10, 10)
    inputs.grow_model(folder, 2 * factor)
    return f"{2 * factor * inputs.model.mixtures.n_gaussians}, for 10 speakers", ["adapt", "cohort"]


def length(inputs, folder, factor):
    inputs.recording(folder, 6 * factor)
    return f"{6 * factor} minutes", ["align", "adapt"]


def heard(inputs, folder, factor):
    """Without a transcript. It takes longer than all the other axes together."""
    inputs.recording(folder, 6 * factor)
    return f"{6 * factor} minutes", ["adapt --graph"]


AXES = {
    axis.__name__.replace("_", "-"): axis
    for axis in (utterances, speakers, cohort_speakers, cohort_utterances, gaussians, length, heard)
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "task", type=Path, help="a folder with data/train, and exp/tri1 with its alignments"
    )
    parser.add_argument("--axes", nargs="+", choices=AXES, default=list(AXES))
    parser.add_argument("--method", default="auto", help="for adapt")
    args = parser.parse_args()
    os.chdir(args.task)
    keep_bytecode()
    inputs = Inputs()
    print(f"{'axis':19}{'size':30}{'command':15}{'CPU s':>7}{'MB':>7}")
    for axis in args.axes:
        for factor in (1, 10):
            with tempfile.TemporaryDirectory() as temporary:
                folder = Path(temporary) / "in"
                size, commands = AXES[axis](inputs, folder, factor)
                for name in commands:
                    cost = cost_of(COMMANDS[name], method=args.method, **{"in": folder})
                    print(
                        f"{axis:19}{size:30}{name:15}{cost.cpu:7.1f}{cost.megabytes:7.0f}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
