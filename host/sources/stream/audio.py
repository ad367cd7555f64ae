"""A sound card that plays the setup's pulse once a period, and listens."""

import queue
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import ceil
from types import ModuleType
from typing import Any

import numpy as np
from scipy import fft

from tauscope.host.sources.pace import Pace
from tauscope.host.sources.stream.pieces import Folder, Meter, Piece
from tauscope.host.sources.stream.sound_devices import SoundDevice, named_pair
from tauscope.model.errors import InputError, ToolError
from tauscope.model.front_end import FrontEnd
from tauscope.model.front_end.pulses import Dirac
from tauscope.model.notices import Notice, notice

VOLUME = 0.2  # of full scale, which is -14 dB
_LATENCY = 0.2  # seconds in the card's buffers: the callback may wait that long for Python
_BUFFER_SECONDS = 0.02
_BACKLOG_SECONDS = 10
_SETTLING = 0.5  # seconds; sound servers drop and insert samples as a stream starts
_PATIENCE = 5  # seconds with no sound at all
_LEAST_PLAYABLE = 0.5  # of the pulse's energy
_FULL_SCALE = 1 - 2.0**-15  # of a 16-bit card; wider ones clip just above


def device_list() -> str:
    devices = _listed(_sounddevice())
    has_several = len({each.api for each in devices}) > 1
    lines = [
        f"{each.number:3}  {each.full_name if has_several else each.name}: {each.inputs} in, "
        f"{each.outputs} out, {each.rate:g} S/s"
        for each in devices
    ]
    return "\n".join(lines) or "no sound device was found"


def one_period(front_end: FrontEnd, volume: float) -> np.ndarray:
    """The part of the pulse that the card can play, with `volume` for its peak."""
    setup, pulse = front_end.setup, front_end.pulse
    samples = setup.sampler.channels
    if setup.sampler.kind != "uniform" or setup.sampler.is_complex:
        raise InputError('--audio: a sound card is one real ADC; set `samples = "real"`, no `kind`')
    if samples != setup.period_samples:
        raise InputError(
            "period: a sound card plays a whole number of samples in each; "
            f"give {samples / setup.sample_rate:.10g}"
        )
    spectrum = pulse.spectrum(np.arange(4 * samples) / setup.period)
    spectrum[0] = 0
    playable, power = (samples + 1) // 2, np.abs(spectrum) ** 2
    if not (isinstance(pulse, Dirac) or power[:playable].sum() > _LEAST_PLAYABLE * power.sum()):
        raise InputError(
            f"pulse: most of it lies above {setup.sample_rate / 2:g} Hz, which a sound card at "
            "this rate cannot play; lower it, or raise `sampler.rate`"
        )
    waveform = fft.irfft(spectrum[:playable], samples)
    return (volume * waveform / np.abs(waveform).max()).astype(np.float32)


def latency_notices(front_end: FrontEnd, is_relative: bool) -> list[Notice]:
    return (
        []
        if is_relative or front_end.setup.timing.sync == "signal"
        else [notice("unknown-latency")]
    )


class Exchange:
    """Between the card's callback, which must never wait, and the measurement."""

    def __init__(self, played: np.ndarray, rate: float, pace: Pace) -> None:
        self.frames = ceil(_BUFFER_SECONDS * rate)
        self._played, self._rate, self._pace = played, rate, pace
        self._heard: queue.Queue[tuple[np.ndarray, set[str], float]] = queue.Queue(
            round(_BACKLOG_SECONDS / _BUFFER_SECONDS)
        )
        self._faults: set[str] = set()
        self._sent, self._is_abandoned = 0, False
        self._meter = Meter([(-_FULL_SCALE, _FULL_SCALE)])

    def callback(
        self, heard: np.ndarray, sent: np.ndarray, frames: int, _: Any, status: Any
    ) -> None:
        # A second loudspeaker would double every echo.
        sent.fill(0)
        sent[:, 0] = np.take(self._played, self._sent + np.arange(frames), mode="wrap")
        self._sent = (self._sent + frames) % len(self._played)
        if status:
            self._faults.add(str(status))
        try:
            self._heard.put_nowait((heard[:, -1].copy(), self._faults, self._pace.clock()))
            self._faults = set()
        except queue.Full:
            self._faults.add("the measurement fell behind")

    def abandon(self) -> None:
        """From another thread, ends a wait for sound."""
        self._is_abandoned = True
        with suppress(queue.Full):
            self._heard.put_nowait((np.zeros(0), set(), 0.0))

    def pieces(self, width: int) -> Iterator[Piece]:
        folder, period, notices = Folder(width), len(self._played), list[Notice]()
        unsettled, samples = period * ceil(_SETTLING * self._rate / period), 0
        while True:
            try:
                values, faults, at = self._heard.get(timeout=_PATIENCE)
            except queue.Empty:
                raise ToolError(
                    "the sound card has stopped; check that it is still there"
                ) from None
            if self._is_abandoned:
                raise ToolError("the sound card: the run has ended")
            if not unsettled:
                notices += [notice("buffer-lost", fault=fault) for fault in sorted(faults)]
            values, unsettled = values[unsettled:], max(unsettled - len(values), 0)
            if samples := samples + len(values):
                self._pace.arrived(samples / self._rate, at)
            rows = folder.rows(np.clip(values.astype(float), -_FULL_SCALE, _FULL_SCALE))
            if len(rows):
                yield Piece(rows, notices=notices)
                notices = []

    def metered(self, piece: Piece) -> list[Piece]:
        return [self._meter.piece(piece.rows, piece.notices)]


@contextmanager
def open_card(
    front_end: FrontEnd, played: np.ndarray, device: str, channel: int, pace: Pace
) -> Iterator[Exchange]:
    """`device` is empty, a number, part of a name, or `IN,OUT`. `channel` counts from 1."""
    sounddevice, setup = _sounddevice(), front_end.setup
    if not sounddevice.query_devices():
        raise ToolError(
            "--audio: no sound device was found; plug one in, or start the sound server"
        )
    exchange = Exchange(played, setup.sample_rate, pace)
    try:
        listening, playing = _devices(device, sounddevice)
        sounddevice.query_devices(listening, "input")
        outputs = sounddevice.query_devices(playing, "output")["max_output_channels"]
        stream = sounddevice.Stream(
            setup.sample_rate,
            exchange.frames,
            (listening, playing),
            (channel, min(outputs, 2)),
            "float32",
            _LATENCY,
            callback=exchange.callback,
        )
        stream.start()
    except (ValueError, OverflowError, sounddevice.PortAudioError) as error:
        raise InputError(
            f"--audio: cannot play and record at {setup.sample_rate:g} S/s on "
            f"{device or 'the default device'}: {str(error).splitlines()[0]}; choose from\n"
            f"{device_list()}"
        ) from None
    try:
        yield exchange
    finally:
        stream.close()


def _devices(text: str, sounddevice: ModuleType) -> tuple[int | None, int | None]:
    if numbers := re.fullmatch(r"([0-9]+)(?:,([0-9]+))?", text):
        return int(numbers[1]), int(numbers[2] or numbers[1])
    if not text:
        return None, None
    usual = sounddevice.query_hostapis(sounddevice.default.hostapi)["name"]
    return named_pair(text, _listed(sounddevice), usual)


def _listed(sounddevice: ModuleType) -> list[SoundDevice]:
    apis = [each["name"] for each in sounddevice.query_hostapis()]
    keys = ("max_input_channels", "max_output_channels", "default_samplerate")
    return [
        SoundDevice(each["index"], each["name"], apis[each["hostapi"]], *map(each.get, keys))
        for each in sounddevice.query_devices()
    ]


def _sounddevice() -> ModuleType:
    try:
        import sounddevice
    except ModuleNotFoundError:
        raise ToolError(
            "--audio needs sounddevice; "
            'install the extra, in a checkout with: pip install ".[audio]"'
        ) from None
    except OSError as error:
        raise ToolError(f"--audio: {error}; install it, on Debian as libportaudio2") from None
    return sounddevice
