"""Streams of speech for the live recogniser."""

import io

import numpy as np
import soundfile

from support.speech import RATE, digit_files, word_of


class DigitStream:
    """One speaker's first digits, with faint noise before, between and after them."""

    def __init__(self, shared, count, pause=1.0, loudness=30):
        files = {
            name: path
            for name, path in digit_files(shared, count).items()
            if name.startswith("theo")
        }
        rng = np.random.default_rng(0)
        pieces = [loudness * rng.normal(size=int(pause * RATE))]
        for path in files.values():
            pieces += [
                soundfile.read(path, dtype="int16")[0],
                loudness * rng.normal(size=int(pause * RATE)),
            ]
        self.samples = np.concatenate(pieces).astype(np.int16)
        self.words = [word_of(name) for name in files]
        self.spans = (np.cumsum([len(piece) for piece in pieces[:-1]]) / RATE).reshape(-1, 2)


def wav_bytes(samples, rate=RATE, subtype="PCM_16", form="WAV"):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=form)
    return file.getvalue()


def endless(wav):
    """With the size that a recorder writes when it cannot know it."""
    place = wav.index(b"data") + 4
    return wav[:place] + b"\xff\xff\xff\x7f" + wav[place + 4 :]
