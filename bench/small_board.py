"""The gauge at 60 MS/s on an iCEBreaker, as `build` makes it. Exits with 1 if it misses a limit.

Its baseline is the fastest ADC that the same board can clock from its core's clock.
bench/readings.py simulates the same design. Finished runs are kept in build/bench.
"""

import json
import sys
from pathlib import Path

from tauscope.boards import flow
from tauscope.boards.catalog import BOARDS
from tauscope.boards.plan import reading_rate
from tauscope.host.load import load_any_design

ROOT = Path(__file__).resolve().parent.parent
SETUP, BOARD = ROOT / "bench" / "setups" / "window-60.toml", BOARDS["icebreaker"]
LEAST_SAMPLE_RATE, LEAST_READING_RATE = 60e6, 1000


def main() -> int:
    design = load_any_design(SETUP)
    report = flow.build(design, BOARD, ROOT / "build" / "bench" / SETUP.stem)
    plan, layout = report.plan, report.layout
    timed = json.loads(layout.log.with_suffix(".json").read_text())["fmax"].values()
    clocks = ", ".join(f"{each['achieved']:.1f} for {each['constraint']:.0f}" for each in timed)
    used = ", ".join(f"{count['used']} {kind}" for kind, count in report.resources.items())
    readings, baseline = reading_rate(design, plan), BOARD.chip.max_clock / 2
    print(
        f"{BOARD.name}: {plan.sample_rate / 1e6:g} MS/s, {plan.sample_rate / baseline:.1f} times "
        f"the most on one clock, and {readings:.0f} readings a second\n"
        f"  seed {layout.seed} reaches, in MHz, {clocks}\n  {used}"
    )
    is_fast = plan.sample_rate >= LEAST_SAMPLE_RATE and readings >= LEAST_READING_RATE
    return int(not (is_fast and report.timing_met and layout.seed == 1 and not report.warnings))


if __name__ == "__main__":
    sys.exit(main())
