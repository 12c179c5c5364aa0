"""A few seconds of speech as a spectrogram with its tiers, in SVG."""

import base64
import html
import io
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qbkaldi.formats.marks.textgrid import Tier
from qbkaldi.model.analysis import Wave
from qbkaldi.model.arrays import Floats

_WIDTH = 900
_MARGIN = 56  # for the names of the tiers
_HEIGHT = 140  # of the spectrogram
_TIER_HEIGHT = 26
_AXIS_HEIGHT = 20
_TOP_HERTZ = 8000
_WINDOW_SECONDS = 0.008  # wide-band, so that bursts and formants show
_RANGE_DB = 55


def spectrogram(wave: Wave, start: float, seconds: float) -> Floats:
    """(_HEIGHT, _WIDTH), from 0 to 1, with high frequencies first.

    Beyond the recording's ends it is 0.
    """
    length = max(round(_WINDOW_SECONDS * wave.rate), 2)
    centres = (start + (np.arange(_WIDTH) + 0.5) * seconds / _WIDTH) * wave.rate
    places = centres.astype(np.int64)[:, None] + np.arange(length + 1) - length // 2
    samples = wave.samples[np.clip(places, 0, len(wave.samples) - 1)]
    windows = np.diff(samples) * np.hanning(length)  # the difference lifts the high frequencies
    hertz = np.linspace(min(_TOP_HERTZ, wave.rate / 2), 0, _HEIGHT)
    spectra = np.exp(-2j * np.pi * np.outer(hertz, np.arange(length)) / wave.rate) @ windows.T
    decibels = 20 * np.log10(np.abs(spectra) + 1e-6)
    return np.clip(1 + (decibels - max(decibels.max(), 0)) / _RANGE_DB, 0, 1)


def _image(darkness: Floats) -> str:
    from PIL import Image

    picture = io.BytesIO()
    Image.fromarray((255 * (1 - darkness)).astype(np.uint8)).save(picture, "JPEG", quality=80)
    address = f"data:image/jpeg;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<image x="{_MARGIN}" width="{_WIDTH}" height="{_HEIGHT}" href="{address}"/>'


class Figure:
    """It shows `seconds` from `start` on, in the recording's times.

    Its utterance starts at `offset`.
    """

    def __init__(self, start: float, seconds: float, offset: float) -> None:
        self._start = start
        self._seconds = seconds
        self._offset = offset

    def svg(self, wave: Wave | None, tiers: Sequence[Tier], doubtful: tuple[float, float]) -> str:
        parts = []
        top = 0
        if wave is not None and len(wave.samples):
            top = _HEIGHT
            parts.append(_image(spectrogram(wave, self._start - self._offset, self._seconds)))
            parts.append(_label(f"{min(_TOP_HERTZ, wave.rate / 2) / 1000:.2g} kHz", 12))
            parts.append(_label("0", _HEIGHT - 2))
        bottom = top + _TIER_HEIGHT * len(tiers)
        left, right = map(self._x, doubtful)
        parts.append(
            f'<rect class="doubt" x="{left}" width="{right - left:.1f}" height="{bottom}"/>'
        )
        for number, tier in enumerate(tiers):
            parts += self._tier(tier, top + number * _TIER_HEIGHT, through=top * (number == 0))
        for half_seconds in range(
            math.ceil(2 * self._start), math.floor(2 * (self._start + self._seconds)) + 1
        ):
            x = self._x(half_seconds / 2)
            parts.append(f'<path d="M{x} {bottom}v4"/>')
            parts.append(
                f'<text class="scale" x="{x}" y="{bottom + 16}">{half_seconds / 2:.1f} s</text>'
            )
        size = f"0 0 {_MARGIN + _WIDTH + 30} {bottom + _AXIS_HEIGHT}"
        return (
            f'<svg viewBox="{size}" role="img" aria-label="The speech and its '
            f'tiers">{"".join(parts)}</svg>'
        )

    def _x(self, time: float) -> float:
        share = min(max((time - self._start) / self._seconds, 0), 1)
        return round(_MARGIN + share * _WIDTH, 1)

    def _tier(self, tier: Tier, y: int, through: int) -> Iterator[str]:
        """Its boundaries reach `through` that far above it. A label is cut to its interval."""
        yield _label(tier.name, y + 17)
        yield f'<path d="M{_MARGIN} {y}h{_WIDTH}M{_MARGIN} {y + _TIER_HEIGHT}h{_WIDTH}"/>'
        end = self._start + self._seconds
        shown = [each for each in tier.intervals if each.end > self._start and each.start < end]
        for interval in shown:
            left = self._x(interval.start)
            right = self._x(interval.end)
            if interval.text and right > left:
                text = html.escape(interval.text[:200])
                height = _TIER_HEIGHT + through
                yield (
                    f'<path class="edge" d="M{left} {y - through}v{height}M{right} '
                    f'{y - through}v{height}"/>'
                )
                size = min(max((right - left) / len(interval.text) / 0.7, 7), 13)
                room = max(int((right - left) / size / 0.5), 3)
                box = f'x="{left}" y="{y}" width="{right - left:.1f}" height="{_TIER_HEIGHT}"'
                label = (
                    '<text x="50%" y="17" '
                    f'font-size="{size:.0f}">{html.escape(interval.text[:room])}</text>'
                )
                yield f"<svg {box}><title>{text}</title>{label}</svg>"


def _label(text: str, y: int) -> str:
    return f'<text class="name" x="{_MARGIN - 6}" y="{y}">{html.escape(text)}</text>'
