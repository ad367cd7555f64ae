"""Of a board, real or simulated, and of keeping up with any live source."""

SENTENCES = {
    "overruns": "the core lost samples {count} time(s) in this block, so it holds fewer periods "
    "than passed; check the ADC's clock",
    "slips": "the external sync moved or was missing in {count} period(s) of this block, so its "
    "delays may be shifted; check the sync signal, and that it shares the ADC's clock",
    "faults": "the ADC did not answer as it should in {count} period(s) of this block, so its "
    "delays may be wrong; check the module's wiring, power and clock",
    "snapshot-slips": "the external sync moved or was missing during the snapshot; check the sync",
    "snapshot-faults": "the ADC did not answer as it should during the snapshot; check its wiring",
    "dropped": "{count} block(s) before this one were dropped whole: the link or the host fell "
    "behind, or a frame was damaged; a larger --block needs less of both",
    "late": "this block was taken up to {age:.1f} s ago: the host is behind, or the source was "
    "held up",
    "falling-behind": "the results fall behind the stream. It comes slower than the setup's rate, "
    "so it is taken for a replay and nothing is dropped; if it is live, give --late drop",
    "board-reset": "the board was reset or stopped before this block, and has been set up again; "
    "its sequence numbers start anew",
    "watchdog": "the board heard nothing from this program for a while, and stopped its trigger "
    "and pulser; it has been started again, and its sequence numbers start anew",
    "no-watchdog": "this bitstream has no watchdog, so the pulser keeps firing if this program is "
    "killed or the cable is pulled; run `tauscope build --program` again",
    "no-adc": "this bitstream has no ADC, so these are the delays of the setup's synthetic "
    "channel, played from the board's memory",
    "not-bit-exact": "the gateware differs from the model: {fault}",
    # The planner words these, as `build` prints them too.
    "board-period": "{text}",
    "board-timer": "{text}",
    "board-adc": "{text}",
}
NOTES = {"no-watchdog"}
