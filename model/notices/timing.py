"""Of clocks, lost samples, and the path that delays count from."""

SENTENCES = {
    "drift": "the delays drift by {ppm:+.4g} ppm (±{deviation:.1g}): the transmitter's clock is "
    "off, its period being {period:.10g} s, or all paths move together; share one clock, or use a "
    "short --block with --relative",
    "jump": "all delays jumped by {size:+.4g} s between {after:.4g} and {before:.4g} s, as if "
    '{lost} sample(s) were lost, or all paths moved together; `sync = "signal"` in [timing] locks '
    "on again",
    "samples-lost": "{lost} sample(s) were lost, besides any whole periods, or the transmitter "
    "skipped; locked on again, and left out {periods} period(s) around the gap",
    "signal-skipped": "samples were lost, or the transmitter skipped; locked on again, and left "
    "out {periods} period(s) around the gap",
    "keeps-jumping": "the signal keeps jumping in time, so the delays may be smeared or wrong; "
    "check that no samples are being lost, and `period`",
    "fast-drift": "the signal drifts by {ppm:+.4g} ppm, more than two clocks differ; it is "
    "followed, but check `period`, the sample rate, and that no samples are lost",
    "wrong-rate": "the signal repeats every {samples:.0f} samples, so the sample rate is "
    "{rate:.0f} a second and not {expected:.0f}, which scales every delay, or the period is "
    "{period:.4g} s; correct `sampler.rate` or `period`",
    "no-lock": "the signal was absent or too weak to lock on to in some periods, so the clock was "
    "not followed there; check the transmitter, or raise its level",
    "echoes-changed": "the echoes changed at a stroke, so this block may mix the old with the new",
    "first-path-guessed": "the paths fill the period, so which is first is a guess: {choice}; a "
    "longer period would settle it",
    "first-path-gone": "the first path is missing from this block, so delays count from path "
    "{track}",
    "first-path-foreseen": "the first path was missing in some periods, so its time was foreseen, "
    "not measured",
    "first-path-replaced": "another path has come first for a while, so delays now count from "
    "that one",
    "first-path-clipped": "the first path is clipped, so all delays may share an error; lower the "
    "gain or volume",
    "first-path-unlike": "the first path does not look like the pulse, so all delays may share an "
    "error",
    "silent-shots": "some shots show no path to count from, and were taken as silent",
    "buffer-lost": "the sound card lost a buffer ({fault}); close other programs",
    "unknown-latency": "a sound card's latency is unknown, and adds to every delay; set `sync = "
    '"signal"` in [timing], or give --relative',
}
