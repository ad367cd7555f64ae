"""Time and memory of `design` and `estimate` on long periods, against `estimate` on the demo."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

DEMO = Path(__file__).parents[1] / "examples" / "demo.toml"
MOST_RATIO = 3
MOST_BYTES = 500e6
SETUPS = {
    "gauge": """period = 1e-3
pulse = {shape = "gaussian", width = 0.4e-6, carrier = 5e6}
sampler = {rate = 50e6}
timing = {window = [8e-6, 28e-6]}
channel = {delays = [10e-6, 13.4e-6, 16.8e-6, 20.2e-6, 23.6e-6], snr = 10, periods = 64}
""",
    "sonar": """period = 0.1
pulse = {shape = "chirp", width = 10e-3, bandwidth = 8e3, carrier = 10e3}
sampler = {rate = 48e3}
timing = {window = [3e-3, 60e-3]}
channel = {delays = [0.5e-3, 5.8e-3, 11.7e-3, 29.2e-3], snr = 10, periods = 20}
""",
}


def cost(*arguments: str | Path) -> tuple[float, float]:
    """The command's least processor time of three runs, start-up included, and its peak memory."""
    script = "import sys, tauscope.host.cli as cli; sys.exit(cli.main())"
    times, peak = [], 0.0
    for _ in range(3):
        command = [sys.executable, "-c", script, *map(str, arguments)]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        if status:
            raise SystemExit(f"tauscope {arguments[0]} failed")
        times.append(usage.ru_utime + usage.ru_stime)
        peak = max(peak, 1024.0 * usage.ru_maxrss)
    return min(times), peak


def main() -> int:
    missed = False
    with tempfile.TemporaryDirectory() as name:
        capture = Path(name) / "capture"
        cost("synth", DEMO, "-o", capture)
        reference, _ = cost("estimate", DEMO, capture)
        print(f"estimate on the demo's capture: {reference:.2f} s")
        for title, text in SETUPS.items():
            setup = Path(name) / f"{title}.toml"
            setup.write_text(text)
            cost("synth", setup, "-o", capture)
            for command in (["design", setup], ["estimate", setup, capture]):
                seconds, peak = cost(*command)
                missed |= seconds > MOST_RATIO * reference or peak > MOST_BYTES
                ratio, megabytes = seconds / reference, peak / 1e6
                print(f"{command[0]}, {title}: {ratio:.2f} times that, {megabytes:.0f} MB")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
