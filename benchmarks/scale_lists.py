"""The parts of a command that touch the whole corpus, run alone for scale.py.

all: the command's own process reads every list. share: a job picks ten speakers from the lists.
scan: a job passes over everyone else's alignments.
"""

import sys
from pathlib import Path

from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.stages.inputs.opening import open_corpus


def main(part, folder):
    form = KaldiFormat()
    system = form.read_system(folder, None)
    if part == "all":
        open_corpus(folder, system)
    elif part == "share":
        open_corpus(folder, system, speakers={f"s{place:06}" for place in range(10)})
    else:
        Alignments(folder, system.model, ())


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
