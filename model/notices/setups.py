"""Of a setup and its design, and of the pulses that `init` and `calibrate` measure."""

SENTENCES = {
    "nominal-filter": "the filter is taken to be the nominal one, which no signal can confirm: "
    "1 % of its cutoff moves every delay by {shift:2 s}; `tauscope calibrate` measures it",
    "speed-unit": "no sound and no radio wave travels at {speed:g} m/s, so distances are wrong; "
    "give `speed` in metres a second, such as 343, 5920 or 2e8",
    "period-unit": "a period of {period:g} s is {sign}; give `period` in seconds, such as 1e-3 for "
    "1 kHz",
    "aliasing": "the bank leaves {share:.0%} of aliasing, which biases paths whose gains change; "
    "filter more sharply before the ADC, or use more taps or fewer bands",
    "polyphase-misfit": "one window suits these bands only to {share:.0%}, which biases paths "
    "whose gains change; for those, remove `bank.structure`",
    "few-bands": "{bands} bands separate {paths} paths only if their gains vary independently; "
    "static paths need {needed} bands",
    "offset-passes": "none of the {bands} bands can be spared to ignore an ADC's DC offset, so it "
    "would bias the delays; remove it before the ADC, or sample faster",
    "band-edges": "the band edges lie on multiples of 1/period, where a static or slowly fading "
    "channel has its power; move them by half a band",
    "bands-miss-pulse": "the bands, {low:.4g} to {high:.4g} Hz, miss the pulse: it is strongest "
    "near {peak:4 Hz} and {decibels:.0f} dB weaker in them, where it is seldom known well; check "
    "`sampler.center`, [filter] and [bank]",
    "narrow-window": "the window is {cells:.1f} times what its bands resolve, which is little room "
    "for {paths} paths; widen it, or use a shorter pulse",
    "window-limit": "the echoes go on beyond a window's limit of {samples} samples, so the later "
    "ones are left out; choose others with --window",
    "pulse-cut-short": "the pulse's ends reach {share:.0%} of its peak, so {flag} cuts the echo "
    "short or holds mostly noise; widen or move it",
    "pulse-holds-echoes": "{share:.0%} of the pulse's energy lies far from its peak, so it may "
    "hold other echoes, which would then go unseen; cut one alone with {flag}",
    "pulse-clipped": "the echo clips, which distorts the pulse; choose another with {flag}, or "
    "lower the gain",
    "pulse-noisy": "only {averaged} of {shots} traces or periods hold an echo like this one there, "
    "so the pulse stays noisy; choose an echo that stays in place, or check the period",
    "no-nominal-response": "the setup has no nominal pulse or filter, so the response is taken to "
    "end at half the sample rate; aliases from beyond it will bias the delays",
    "reference-differs": "the reference differs from the nominal response by {share:.0%}; make "
    "sure that it holds one path only",
    "sweep-range": "delays in {name} run from {reach}; the sweep's steps cannot tell a path from "
    "one that is {repeat} later",
    "no-step": "the sweep starts at {low}, far from 0 Hz, so it shows no impedance, and a line's "
    "loss turns each echo's sign into another angle",
    "packets-lost": "{path}: left out {count} packet(s) that are mostly 0 or NaN",
}
NOTES = {"nominal-filter", "sweep-range", "no-step", "packets-lost"}
