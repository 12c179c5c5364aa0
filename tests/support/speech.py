"""Data folders and MFA's files, made from the shared digits."""

import json
import zipfile

import numpy as np
import soundfile

RATE = 8000
WORDS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE")


def digit_files(shared, per_speaker=10):
    """By utterance, which is SPEAKER-TAKE-DIGIT."""
    folder = shared / "digits" / "wav"
    return {
        path.stem: path
        for name in ("nicolas", "theo")
        for path in sorted(folder.glob(f"{name}-*"))[:per_speaker]
    }


def word_of(utterance):
    return WORDS[int(utterance[-1])]


def speaker_of(utterance):
    return utterance.split("-")[0]


def write_table(path, rows):
    path.write_text("".join(f"{key} {value}\n" for key, value in rows.items()))


def wav_folder(folder, recordings, segments=None):
    """A Kaldi data folder of digits without features."""
    folder.mkdir()
    write_table(folder / "wav.scp", recordings)
    if segments:
        write_table(folder / "segments", segments)
    write_table(folder / "utt2spk", {name: speaker_of(name) for name in segments or recordings})
    write_table(folder / "text", {name: word_of(name) for name in segments or recordings})
    return folder


def join_audio(files, path):
    """Write the files end to end. Returns each utterance's start and end in seconds."""
    pieces = [soundfile.read(file, dtype="int16")[0] for file in files.values()]
    soundfile.write(path, np.concatenate(pieces), RATE)
    ends = np.cumsum([0, *map(len, pieces)]) / RATE
    return {name: (float(ends[index]), float(ends[index + 1])) for index, name in enumerate(files)}


def write_zip(path, files, folder="model/"):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(folder + name, json.dumps(data) if isinstance(data, dict) else data)
    return path


def digits_model(shared):
    """The members of an MFA zip of the digits' system. Unknown words are taken as silence."""
    system = shared / "digits" / "clean" / "exp" / "words"
    files = {name: (system / name).read_bytes() for name in ("final.mdl", "tree", "phones.txt")}
    meta = {
        "phones": [f"{word}{part}" for word in WORDS for part in (1, 2, 3)],
        "optional_silence_phone": "SIL",
        "oov_phone": "SIL",
        "dictionaries": {"position_dependent_phones": False},
        "features": {
            "type": "mfcc",
            "sample_frequency": RATE,
            "high_frequency": 4000,
            "snip_edges": True,
        },
    }
    return {**files, "meta.json": meta, "notes/licence.txt": b"kept as it is\n"}
