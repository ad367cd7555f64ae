"""Of the echoes in one block, and how well paths describe them."""

SENTENCES = {
    "clipped": "the ADC clipped {count} samples ({percent:.2g} %), which distorts the echoes; "
    "lower the gain",
    "saturated": "the bank saturated {count} outputs; lower the gain",
    "no-path": "no path stands out from the noise ({asked} asked for); check the signal, and the "
    "period, since echoes that drift through it look like noise",
    "paths-missing": "more paths were asked for ({asked}) than the data shows ({found}); the "
    "others are absent, too weak, or too close to a neighbour to resolve",
    "paths-left-out": "there are more paths than the {asked} asked for, and one that was left out, "
    "at {delay:4 s}, rivals one that is shown; raise `paths`, or leave it out",
    "weaker-paths": "{count} weaker path(s) were fitted beside the {asked} asked for",
    "not-paths": "the signal stands above the noise, but no path explains it: this is filtered "
    "noise, interference, a wrong pulse, dense multipath, or echoes smeared by a wrong period or "
    "by drift",
    "unexplained": "{percent:.2g} % of the signal's energy is unexplained by the paths, so the "
    "delays may be off by more than their error bars; possible causes: a wrong pulse, a wrong "
    "period, drift within the block, ring-down, dense multipath",
    "misfit": "the echoes differ from the pulse by {percent:.2g} % of their energy; the error bars "
    "allow for that",
    "wrong-pulse": "{percent:.2g} % of the signal's energy is unexplained, and all echoes differ "
    "from the pulse alike: a wrong pulse or filter shifts every delay by more than its error bar; "
    "`tauscope calibrate` measures the pulse",
    "mirrored": "the signal fits the pulse far better with its spectrum mirrored, so I and Q are "
    "swapped, one of them is inverted, or the chirp runs the other way",
    "wrong-band": "the signal lies around {found:3 Hz} and the pulse around {expected:3 Hz}, "
    "so the sample rate or the pulse's carrier is wrong; a wrong rate scales every delay",
    "weak-paths": "{count} of the {paths} paths are no stronger than the unexplained energy and "
    "may not be real",
    "faint-paths": "some paths more than 25 dB below the strongest fit poorly, and may be clutter",
    "diffuse": "some paths hardly stand out from energy that is spread around them, so they may be "
    "a part of it and pull on their neighbours: dense multipath, ring-down or a wrong pulse",
    "tail": "{percent:.3g} % of the energy is a diffuse tail, which decays by e in {decay:2 s}; "
    "the error bars allow for it",
    "hidden-pair": "one echo may be two paths, at {first:4 s} and {second:4 s}, that are too "
    "close to resolve safely: a wrong pulse looks alike; set `paths` or `pulse.error` if there "
    "are two",
    "close-paths": "the paths at {first:4 s} and {second:4 s} are too close to resolve safely, "
    "as the bands resolve {resolution:3 s}; one drifting path, a wrong pulse, ring-down or dense "
    "multipath looks alike",
    "crowded": "{paths} paths crowd the {bands} bands: with dense multipath, drift or a wrong "
    "pulse they describe the signal without being its true paths",
    "too-few-bands": "{bands} bands are too few to check {paths} paths whose gains move together; "
    "other delays may fit as well",
    "fit-stopped": "the fit stopped before it had settled, so the delays and the number of paths "
    "may be off; dense multipath or a wrong pulse does this",
    "short-block": "the block is too short to tell noise from a wrong pulse or weak paths; use a "
    "longer one",
    "first-echo-on-edge": "the first echo, at {delay:4 s}, lies on the window's edge, so it "
    "{fate}; move the edge away from it",
    "echo-on-edge": "an echo at {delay:4 s} lies on the window's edge, so it {fate}",
    "interference": "these are the steady paths, and more energy than theirs changes within the "
    "block and fits no path: interference, dense multipath, or echoes smeared by a wrong period "
    "or by drift",
    "shots-disagree": "the block's shots disagree: echoes {apart:3 s} apart are in its mean, but "
    "in no one shot, so some are ghosts; samples were lost, the trigger jumps or jitters, or the "
    'scene moves; use --block 1, or `sync = "signal"` in [timing]',
    "shots-cancel": "the block's shots cancel in their mean, which keeps {percent:.2g} % of their "
    "energy: a mixer offset or Doppler shift, jitter, drift, modulation or interference; use "
    '--block 1, or `sync = "signal"` in [timing]',
    "moving-path": "an echo near {delay:4 s} has a Doppler shift of about {doppler:+.3g} Hz, so "
    "it is smeared or missing in the block's mean; add [motion] to the setup, or use --block 1",
    "shift-spread": "the echo at {delay:4 s} has no one Doppler shift: it changes its speed or "
    "its strength within the block; use shorter blocks",
    "many-shifts": "the block holds more Doppler shifts than can be followed, so paths may be "
    "missing or smeared; use shorter blocks",
    "background-unknown": "the background is not known before the third block, so echoes may be "
    "missing or doubled; for a file, give a --block well under `background.memory`",
    "background-changed": "most of what is left looks like the background itself, so a path may be "
    "no more than a change of its level or timing; record the empty scene again",
    "smeared": "an echo moves by {spread:2 s} RMS within the block, by drift or jitter, which "
    "smears it; check `period` and the trigger, or use shorter blocks",
    "moving": "an echo moves by {spread:2 s} RMS within the block, by drift or jitter; its delay "
    "is the mean",
}
NOTES = {"faint-paths", "weaker-paths", "misfit", "tail", "echo-on-edge", "moving"}
