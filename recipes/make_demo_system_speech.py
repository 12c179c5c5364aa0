"""Writes the demo system's dictionary and synthetic speech. make_demo_system.sh runs it: `...

WORK_DIR`.
"""

import io
import random
import subprocess
import sys
import wave
from dataclasses import dataclass
from pathlib import Path

import numpy as np

RATE = 16000
UTTERANCES = 12  # of each voice in each set
WORDS_PER_UTTERANCE = 7

# Short words that differ from their neighbours by a single phone. A word that is listed twice has
# two pronunciations.
LEXICON = """
bad B AE D, bed B EH D, bid B IH D, bead B IY D, bud B AH D, bat B AE T, bet B EH T, bit B IH T, beat B IY T,
boat B OW T, boot B UW T, bite B AY T, pad P AE D, pat P AE T, pet P EH T, pit P IH T, pot P AA T, pot P AO T,
pan P AE N, pen P EH N, pin P IH N, pain P EY N, tan T AE N, ten T EH N, tin T IH N, tone T OW N, time T AY M,
team T IY M, dime D AY M, den D EH N, done D AH N, dot D AA T, dot D AO T, dog D AO G, dog D AA G, dig D IH G,
cat K AE T, cut K AH T, coat K OW T, cap K AE P, cup K AH P, came K EY M, game G EY M, gap G AE P, goat G OW T,
get G EH T, get G IH T, man M AE N, men M EH N, mean M IY N, moon M UW N, mine M AY N, map M AE P, nap N AE P,
nine N AY N, noon N UW N, name N EY M, net N EH T, fan F AE N, fine F AY N, fun F AH N, feel F IY L, fill F IH L,
van V AE N, vine V AY N, save S EY V, safe S EY F, sip S IH P, seat S IY T, sun S AH N, zip Z IH P, zone Z OW N,
ship SH IH P, sheet SH IY T, shine SH AY N, light L AY T, late L EY T, lock L AA K, lock L AO K, lead L IY D,
lead L EH D, right R AY T, rate R EY T, rock R AA K, rock R AO K, root R UW T, wet W EH T, win W IH N, wait W EY T
"""
PRONUNCIATIONS = sorted(entry.strip() for entry in LEXICON.split(","))
WORDS = sorted({entry.split()[0] for entry in PRONUNCIATIONS})

# What two unseen voices say in the tutorial's recordings. The lexicon lacks "sheep".
SENTENCES = {
    "deep": (
        "Ten men came late. Nine men wait.",
        "Bad dog! Pat fine cat, pet goat.",
        "Get ten sheep, lock pen, save time.",
        "Fill tin cup, light pan, cut root.",
    ),
    "high": (
        "Nine men win; ten men feel bad.",
        "Sun, shine! Moon, light boat, lead ship.",
        "Mean man bit fine, safe pet dog.",
        "Name game, bet dime, beat team, win.",
    ),
}
# One transcript is wrong on purpose, for the tutorial to find.
WRONG_TRANSCRIPTS = {"high_3": "Zip coat, dig pit, seat van, map zone."}

TRAINING_VARIANTS = (
    "m1 m2 m3 m4 m5 m6 m7 m8 f1 f2 f3 f5 adam Andy david john max Michael paul robert linda steph"
)
TRAINING_ACCENTS = ("en-us", "en-us", "en-gb-x-rp", "en-us-nyc")


@dataclass(frozen=True)
class Voice:
    name: str
    accent: str
    variant: str
    pitch: int  # espeak-ng's scale, 0 to 99
    words_per_minute: int
    warp: float  # scales every frequency, as a shorter or longer vocal tract would
    tilt_db: float  # the channel's treble
    snr_db: float


UNSEEN_VOICES = (
    Voice("caribbean", "en-029", "Annie", 55, 170, 1.04, 3, 26),
    Voice("deep", "en-us", "Denis", 25, 165, 0.88, -4, 26),
    Voice("high", "en-us", "f4", 65, 160, 1.10, 2, 26),
    Voice("scottish", "en-gb-scotland", "edward", 45, 170, 0.97, -2, 26),
)


def training_voices() -> list[Voice]:
    rng = random.Random("training voices")
    return [
        Voice(
            name=f"train{number:02}",
            accent=rng.choice(TRAINING_ACCENTS),
            variant=variant,
            pitch=rng.randint(30, 70),
            words_per_minute=rng.randint(155, 195),
            warp=rng.uniform(0.94, 1.06),
            tilt_db=rng.uniform(-4, 4),
            snr_db=rng.uniform(22, 34),
        )
        for number, variant in enumerate(TRAINING_VARIANTS.split(), 1)
    ]


def speak(voice: Voice, text: str) -> np.ndarray:
    """The voice's samples at RATE, with a short pause at each end and no noise yet."""
    manner = [
        "-v",
        f"{voice.accent}+{voice.variant}",
        "-p",
        str(voice.pitch),
        "-s",
        str(voice.words_per_minute),
    ]
    spoken = subprocess.run(
        ["espeak-ng", *manner, "-z", "--stdout", text], capture_output=True, check=True
    ).stdout
    channel = f"gain -9 speed {voice.warp:.3f} rate {RATE} treble {voice.tilt_db:.1f} pad 0.15 0.15".split()
    sox = ["sox", "-R", "-t", "wav", "-", "-t", "f32", "-L", "-", *channel]
    return np.frombuffer(
        subprocess.run(sox, input=spoken, capture_output=True, check=True).stdout, "<f4"
    )


def noisy_wave(samples: np.ndarray, snr_db: float, seed: int) -> bytes:
    """A WAV file at a fixed level.

    The noise also fills espeak-ng's digital silence, which has no variance.
    """
    noise = np.random.default_rng(seed).normal(scale=10 ** (-snr_db / 20), size=len(samples))
    mixed = 1500 * (samples / samples.std() + noise)
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(mixed.clip(-32768, 32767).astype("<i2").tobytes())
    return content.getvalue()


def write_lines(path: Path, lines: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in sorted(lines)))


def write_data(work: Path, name: str, voices: list[Voice]) -> None:
    """Write the Kaldi data folder `data/<name>` and its audio."""
    tables: dict[str, list[str]] = {"text": [], "utt2spk": [], "wav.scp": []}
    (work / "wav").mkdir(parents=True, exist_ok=True)
    for voice in voices:
        for number in range(1, UTTERANCES + 1):
            utterance = f"{voice.name}-{name}{number:02}"
            rng = random.Random(utterance)
            text = " ".join(rng.sample(WORDS, WORDS_PER_UTTERANCE))
            audio = f"wav/{utterance}.wav"
            (work / audio).write_bytes(
                noisy_wave(speak(voice, text), voice.snr_db, rng.getrandbits(32))
            )
            for table, value in (("text", text), ("utt2spk", voice.name), ("wav.scp", audio)):
                tables[table].append(f"{utterance} {value}")
    for table, lines in tables.items():
        write_lines(work / "data" / name / table, lines)


def write_recordings(folder: Path) -> None:
    """Write a folder for each speaker, with each recording beside its transcript."""
    voices = {voice.name: voice for voice in UNSEEN_VOICES}
    for speaker, sentences in SENTENCES.items():
        voice = voices[speaker]
        for number, sentence in enumerate(sentences, 1):
            name = f"{speaker}_{number}"
            write_lines(folder / speaker / f"{name}.lab", [WRONG_TRANSCRIPTS.get(name, sentence)])
            seed = random.Random(name).getrandbits(32)
            audio = noisy_wave(speak(voice, sentence), voice.snr_db, seed)
            flac = folder / speaker / f"{name}.flac"
            subprocess.run(
                ["sox", "-R", "-t", "wav", "-", "--comment", "", flac], input=audio, check=True
            )


def write_dictionary(folder: Path) -> None:
    phones = {phone for entry in PRONUNCIATIONS for phone in entry.split()[1:]}
    write_lines(folder / "lexicon.txt", ["<unk> SIL", *PRONUNCIATIONS])
    write_lines(folder / "nonsilence_phones.txt", list(phones))
    write_lines(folder / "silence_phones.txt", ["SIL"])
    write_lines(folder / "optional_silence.txt", ["SIL"])


def main(work: Path) -> None:
    write_dictionary(work / "dict")
    write_data(work, "train", training_voices())
    for name in ("adapt", "test"):
        write_data(work, name, list(UNSEEN_VOICES))
    write_recordings(work / "recordings")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
