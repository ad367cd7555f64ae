"""Time and memory of `design` and `estimate` on long periods, against `estimate` on the demo."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import ROOT, Row, Run, report, tauscope

DEMO = ROOT / "examples" / "demo.toml"
MOST_RATIO, MOST_MEGABYTES = 3, 500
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


def quickest(*arguments: str | Path) -> Run:
    return min((tauscope(*arguments) for _ in range(5)), key=lambda run: run.seconds)


def rows(folder: Path) -> Iterator[Row]:
    capture, peak = folder / "capture", 0.0
    tauscope("synth", DEMO, "-o", capture)
    reference = quickest("estimate", DEMO, capture).seconds
    for title, text in SETUPS.items():
        setup = folder / f"{title}.toml"
        setup.write_text(text)
        tauscope("synth", setup, "-o", capture)
        for command in (["design", setup], ["estimate", setup, capture]):
            run = quickest(*command)
            what = f"{command[0]}, {title}, over estimate on the demo ({reference:.2f} s)"
            yield what, run.seconds / reference, "≤", MOST_RATIO
            peak = max(peak, run.megabytes)
    yield "their peak memory, MB", peak, "≤", MOST_MEGABYTES


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(report(rows(Path(name))))
