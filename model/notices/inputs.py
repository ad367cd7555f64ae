"""Of files and streams, as they are read or made."""

SENTENCES = {
    "recorded": "{text}",
    "over-range": "{path} marks {count} sample(s){channels} as over-range: the input clipped, "
    "which distorts the echoes; choose a wider range",
    "file-clipped": "many samples sit at the file's largest or smallest value, so the signal was "
    "probably clipped, which distorts the echoes; lower the gain",
    "wide-codes": "the codes run from {low:.0f} to {high:.0f}, beyond a {bits}-bit ADC, so they "
    "were taken at any scale; set `bits = {width}` in [sampler] if that is the ADC's width",
    "sample-type": "{path}: its samples are said to be {stated}, but look like {found}; {mend}",
    "not-numbers": "some samples were NaN, infinite or huge, and were taken as 0",
    "unclosed": "the header of {path} announces {stated} samples and {found} are there, as when a "
    "recording is not closed; all were read",
    "truncated": "{path} may be truncated: {sign}",
    "ragged-rows": "{path}: left out {count} rows that only some channels fill",
    "empty-rows": "{path} has {count} empty row(s) within its one column, which were skipped; if "
    "they stand for lost samples, the delays after them are wrong",
    "title-or-row": "{path}: {title!r}, above line {below}, is a title or a spoilt first row, and "
    "was left out; mend it, or confirm with --header {line}",
    "names-or-row": "line {below} of {path} may be column names as pandas writes them, and was "
    "{fate}; say which with --header {below} for names or --header {line} for samples",
    "time-zero-first-sample": "delays count from the first sample, which the file stamps "
    "{start:.6g} s; give --start 0 to count from the file's time 0",
    "time-zero-skipped": "{path}: left out the {count} samples before its first "
    "core:sample_start, from which the delays count",
    "time-zero-stated": "{path} states a start, which was taken as {start:g} s; check it",
    "time-zero-screen": "time 0 of {path} is the middle of the screen, which may not be the "
    "trigger",
    "time-zero-unknown": "time 0 of {path} may not be the trigger, since {why}; all delays may be "
    "off alike, so give --start, or count from the first path with --relative",
    "rates-disagree": "{path} states a step, which makes {taken:.9g} Hz and was taken, and a rate "
    "of {other:.9g} Hz; say which holds with --sample-rate",
    "gap-ignored": "{path}: {gap}, and --sample-rate reads across that; the delays after a gap are "
    "wrong",
    "cells-left-out": "{path}: {cell!r} is not a number, and was left out{fate}",
    "header-as-samples": "{path} is named as {kind}, and --format reads any header of it as "
    "samples, which moves every delay; {export}",
    "low-rate": "the sample rate reads as {rate:.4g} Hz{advice}",
    "coarse-stamps": "the time stamps are so coarse that the sample rate, {rate:.9g} Hz, may be "
    "{ppm:.2g} ppm off; give the exact one with --sample-rate",
    "short-shot": "{spans}, so an echo may be missing or cut short; narrow `timing.window`",
    "sweeps-disagree": "{path} has frequencies twice, with readings that disagree, and they were "
    "averaged; if it holds several sweeps, save each in a file of its own",
    "frequency-unit": "the frequencies of {path} reach only {top:g} and name no unit, so they were "
    "taken as Hz; if they are not, name the unit, as in `frequency_MHz`",
    "not-a-reflection": "{name} is about {size:.3g} in size, and no line returns more than 1; if "
    "the values are ohms or decibels, say so in their names, or else calibrate the analyser",
    "packets-shift": "the block's packets differ in timing by {spread:2 s} RMS, which smears the "
    "paths; give --relative to line them up, or --block 1",
    "lumped-echo": "the echo at {delay:4 s} grows with frequency, as that of a connector or a "
    "pinch does: a small capacitance if its sign is -, and an inductance if it is +",
    "echo-unfitted": "the sweep shows an echo near {delay:4 s} that no path fits, so it is not "
    "listed; --plot draws it",
    "sweep-steps": "the sweep's steps of {step} tell delays apart only within {reach}, less than "
    "the period; shorten `period`",
    "echo-folded": "the sweep has an echo at {delay}, which a period of {period} folds to a false "
    "delay; lengthen `period`, or measure the sweep as it is with `tauscope init`",
    "band-not-covered": "{path} covers {low} to {high}, and {share:.0%} of what the front end "
    "passes lies outside; {advice}",
    "repeated": "the recording is repeated {times} times, noise and all, so error bars may be too "
    "small",
    "folded": "the recording runs to {end} and was cut into periods of {period}; if it is a "
    "single shot, its later echoes are folded into the period and show at false delays: give "
    "--traces, or a longer `period`",
    "one-period": "one period is too short to estimate from; give --repeat 256",
    "several-arrays": "the file holds several arrays; name one with --variable",
    "transposed": "{sign}: give --transpose if that axis is time, or --traces for shots",
    "unusable": "{text}",
    "other-setup": "the recorded {what} were designed for another pulse, filter or band, so the "
    "delays may be wrong; use the setup that the recording was made with",
}
NOTES = {"lumped-echo"}
