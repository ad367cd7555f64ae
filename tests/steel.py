"""Single shots of a steel wall, made in the time domain without tauscope's model."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

RATE, SPEED, CARRIER, WIDTH = 60e6, 5920.0, 5e6, 0.4e-6
SHEAR = 1.83  # times slower
GAUSSIAN = f'shape = "gaussian"\nwidth = {WIDTH}\ncarrier = {CARRIER}'


def gaussian(times, loss=0.0, phase=0.0):
    """`loss` is in nepers at the carrier and grows with frequency, which lowers the carrier."""
    variance = WIDTH**2 / (8 * np.log(2))
    lower = loss / CARRIER / (4 * np.pi**2 * variance)
    size = np.exp(-loss + loss * lower / (2 * CARRIER) - times**2 / (2 * variance))
    return size * np.cos(2 * np.pi * (CARRIER - lower) * times + phase)


def ringing(times, loss=0.0, phase=0.0):
    """A probe as they are: it rises fast, rings down slowly, and is off its nominal frequency."""
    fine = np.arange(-4096, 4096) * 1e-9
    age = np.maximum(fine / 0.11e-6 + 2, 0)
    sent = (age / 2) ** 2 * np.exp(2 - age) * np.cos(2 * np.pi * (4.6e6 - 0.3e12 * fine) * fine)
    gains = np.exp(1j * phase - loss * np.fft.rfftfreq(len(fine), 1e-9) / CARRIER)
    return np.interp(times, fine, np.fft.irfft(np.fft.rfft(sent) * gains), 0, 0)


@dataclass(frozen=True)
class Wall:
    """The first back-wall echo is `level` of the 10-bit ADC's range, and `noise` is in codes."""

    thickness: float
    delay_line: float = 0.0
    level: float = 0.5
    ratio: float = 0.8
    loss: float = 0.08
    turn: float = 0.0
    strays: float = 0.0
    noise: float = 2.0
    length: float = 60e-6
    pulse: object = gaussian
    rate: float = RATE

    @property
    def spacing(self):
        return 2 * self.thickness / SPEED

    @property
    def arrivals(self):
        return self.delay_line + self.spacing * np.arange(1, 60)

    def echoes(self):
        """Rows of delay, gain, loss and phase."""
        rows = []
        for number, delay in enumerate(self.arrivals):
            gain, loss = self.level * self.ratio**number, self.loss * number
            rows.append((delay, gain, loss, self.turn * number))
            if self.strays:  # one leg as a shear wave
                late = (SHEAR - 1) / 2 * self.spacing
                rows.append((delay + late, self.strays * gain, loss, 1.0 + number))
            if self.delay_line:
                rows.append((delay + self.delay_line, 0.3 * gain, loss + 0.2, 0.0))
        if self.delay_line:
            rows += [(self.delay_line, -10 * self.level, 0, 0)]
            rows += [(2 * self.delay_line, -2 * self.level, 0.2, 0)]
        return [row for row in rows if row[0] < self.length + 2e-6]

    def analog(self, times):
        bang = 8 * np.exp(-times / 0.4e-6) * np.sin(2 * np.pi * CARRIER * times)
        echoes = (gain * self.pulse(times - at, *rest) for at, gain, *rest in self.echoes())
        return bang + sum(echoes)

    def shots(self, count=1, seed=0):
        """Codes, with a shot in each column."""
        clean = 512 * self.analog(np.arange(round(self.length * self.rate)) / self.rate)
        noise = self.noise * np.random.default_rng(seed).standard_normal((len(clean), count))
        return np.clip(np.rint(clean[:, None] + noise), -512, 511).astype(np.int16)

    def from_envelope_peaks(self, shots, count=4):
        """The thickness of each shot, from a line through its first peaks within the band."""
        band = signal.butter(2, [2.5e6, 7.5e6], "band", fs=self.rate, output="sos")
        envelope = np.abs(signal.hilbert(signal.sosfiltfilt(band, shots, axis=0), axis=0))
        columns, times = np.arange(shots.shape[1]), []
        for delay in self.arrivals[self.arrivals < self.length - 2e-6][:count]:
            first = round((delay - WIDTH / 2) * self.rate)
            top = first + envelope[first : first + round(WIDTH * self.rate)].argmax(axis=0)
            before, at, after = (envelope[top + step, columns] for step in (-1, 0, 1))
            times.append((top + (after - before) / (2 * (2 * at - before - after))) / self.rate)
        return np.polyfit(np.arange(len(times)), times, 1)[0] * SPEED / 2


@dataclass(frozen=True)
class Listed(Wall):
    """Just these echoes, as (delay, gain)."""

    listed: tuple = ()

    def echoes(self):
        return [(delay, gain, 0.0, 0.0) for delay, gain in self.listed]


def back_walls(thickness, gain, start=0.2e-6, ratio=0.7, count=14):
    """For `Listed`: the train of a wall whose surface is at `start`."""
    return [(start + 2 * thickness / SPEED * (n + 1), gain * ratio**n) for n in range(count)]


def shot_of(*echoes, count=1, **wall):
    return Listed(1, listed=echoes, **wall).shots(count)


def harsh_wall(seed, thickest=50e-3):
    """From 1 mm up. About half of them clip, a delay line's echo or their own first ones."""
    random = np.random.default_rng(seed)
    thickness = 1e-3 * (thickest / 1e-3) ** random.random()
    has_line = random.random() < 0.5 or thickness < 4e-3
    return Wall(
        thickness,
        delay_line=random.uniform(7e-6, 20e-6) if has_line else 0.0,
        level=random.choice([0.09, 0.3] if has_line else [0.5, 1.5, 3]),
        ratio=random.uniform(0.5, 0.9) * random.choice([1, -1], p=[0.85, 0.15]),
        loss=random.uniform(0, 0.2),
        strays=random.choice([0, 0.1, 0.25]),
        noise=random.choice([0.5, 2, 4, 8]),
        pulse=random.choice([gaussian, ringing]) if thickness > 3e-3 else gaussian,
    )


def setup_file(folder, window=(4e-6, 58e-6), keys="", top=f"speed = {SPEED}", pulse=GAUSSIAN):
    path = folder / "steel.toml"
    path.write_text(
        f'{top}\n[pulse]\n{pulse}\n[sampler]\nrate = {RATE}\nsamples = "real"\nbits = 10\n'
        f"[timing]\nwindow = {list(window)}\n[thickness]\n{keys}\n"
    )
    return path
