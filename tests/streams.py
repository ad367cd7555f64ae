"""Signals from a transmitter with a clock of its own, made in the time domain."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scenes
from scipy import signal

SONAR = Path(__file__).parents[1] / "examples" / "sonar.toml"
RATE, PING, SPEED = 48000, 4800, 343
DELAYS = np.array([0.131, 0.212, 0.433])
GAUGE = """
period = 100e-6
[pulse]
shape = "gaussian"
width = 0.4e-6
carrier = 5e6
[sampler]
rate = 50e6
[timing]
sync = "signal"
window = [-1e-6, 12e-6]
"""
BACK_WALLS = np.array([0, 3.38e-6, 6.76e-6, 10.14e-6])


def reference_setup(folder, top="", samples="real", timing='sync = "signal"'):
    """The reference front end, with a period of 1 s."""
    np.savetxt(folder / "pulse.csv", np.column_stack(scenes.pulse_rows()), delimiter=",")
    path = folder / "setup.toml"
    path.write_text(
        f'period = 1\n{top}\n[pulse]\nfile = "pulse.csv"\n'
        f'[sampler]\nchannels = 24\nsamples = "{samples}"\n[timing]\n{timing}\n'
    )
    return path


def drifting(periods, ppm, start=0.0, kind="static", snr=35, is_complex=False, seed=0, **scene):
    """12-bit codes behind the reference front end, from a transmitter that is `ppm` slow.

    `wander` adds periods of delay, and `delays` may give each path's, as functions of time.
    """
    rng, response = np.random.default_rng(seed), scenes.response()
    delays = scene.get("delays", DELAYS)
    amplitudes = scene.get("amplitudes", scenes.AMPLITUDES)
    gains = scenes.make_gains(rng, kind, periods + 16, len(delays), is_complex, amplitudes)
    times = np.arange(periods * scenes.CHANNELS) / scenes.CHANNELS
    sent = times - start - scene.get("wander", np.zeros_like)(times)
    period, clean = 1 + 1e-6 * ppm, 0
    for path, delay in enumerate(delays):
        number, since = np.divmod(sent - (delay(times) if callable(delay) else delay), period)
        for lag in range(2):  # the filter has rung down by then
            clean = clean + gains[number.astype(int) + 8 - lag, path] * response(
                since + lag * period
            )
    return scenes.digitise(rng, clean, snr)


def chirp(times):
    """That of the sonar example."""
    return signal.chirp(times, 4e3, 10e-3, 12e3) * (times >= 0) * (times < 10e-3)


def pings(count, echoes, ppm=0, start=0.0137, noise=1e-3, seed=0):
    """What a microphone hears. `echoes` maps metres to gains; the direct sound is at 0."""
    fine, period = 4, 0.1 * (1 + 1e-6 * ppm)
    times = np.arange(count * PING * fine) / (RATE * fine) - start
    heard = sum(gain * chirp((times - 2 * far / SPEED) % period) for far, gain in echoes.items())
    heard = signal.resample_poly(heard, 1, fine, window=("kaiser", 9))
    return 0.3 * heard + noise * np.random.default_rng(seed).standard_normal(len(heard))


def ultrasound(times):
    since = times[..., None] - BACK_WALLS
    echoes = np.exp(-4 * np.log(2) * (since / 0.4e-6) ** 2) * np.cos(2e6 * np.pi * 5 * since)
    return echoes @ [0.5, -1, 0.6, -0.3] + np.random.default_rng(0).normal(0, 0.01, times.shape)


def written(path, samples, stored="<i2"):
    samples = np.asarray(samples)
    (samples.view(float) if np.iscomplexobj(samples) else samples).astype(stored).tofile(path)
    return path


def column(result, key="delay"):
    return np.array([path[key] for path in result["paths"]])


@contextmanager
def running(*arguments, **options):
    """`tauscope run` in a process of its own, with pipes."""
    # A test run that was started in the background would pass on its deafness to Ctrl-C.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    start += "import sys; from tauscope.host.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", start, "run", *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes | options) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def send(process, data):
    process.stdin.write(data)
    process.stdin.flush()


def next_result(process):
    line = process.stdout.readline()
    assert line, process.stderr.read().decode()
    return json.loads(line)
