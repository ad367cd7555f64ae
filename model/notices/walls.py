"""Of a thickness. Lengths come as text, with their unit."""

SENTENCES = {
    "range-unreachable": "no thickness: this pulse and window measure {least} to {most}; "
    "`thickness.range`, which is in metres, lies outside that",
    "no-train": "no thickness: the window holds no back wall's echo{where}; it needs two of them, "
    "or one after the surface's, or `mode = 1` in [thickness]",
    "outside-range": "no thickness: the echoes fit {thickness}, outside `thickness.range`",
    "two-thicknesses": "no thickness: the echoes fit {best} and {rival} about equally well; give "
    "`range` or `delay_line` in [thickness], or a longer window",
    "steady-ringing": "no thickness: the signal rings without fading, as a tone does; look for "
    "interference",
    "faint-train": "no thickness: the echoes are too faint or too close together",
    "pair-among-others": "no thickness: two echoes are no train among others as strong; lengthen "
    "the window",
    "overlapping-train": "the echoes overlap, and a probe that only rings looks alike; give "
    "`range` in [thickness], or use a shorter pulse",
    "delay-line": "these echoes may be the repeats of a delay line or a water path, or a wall's; "
    "say which with `delay_line` in [thickness]",
    "second-wall": "there are echoes of {rival} beside those of {best}, so either may be the wall: "
    "a step, a pit or a flaw lies under the probe",
    "uneven-train": "the echoes do not fade evenly, as with a flaw at a half or a third of the "
    "wall, so the thickness may be {rival}",
    "echoes-differ": "the echoes change in phase from one to the next, as a pit or a step under "
    "part of the beam makes them; move the probe",
    "faint-echo": "the back wall's echo is {level:.0f} dB below the first, as a probe's own echoes "
    "are; if it is the wall's, set `delay_line = true` or `mode = 2` in [thickness]",
    "hidden-echo": "the repeat of the surface's echo lies where a wall of {rival} would have its "
    "first, so the thickness may be that; lengthen the water path or the delay line",
    "walls-differ": "the block's shots are not of one wall, so their mean has no one thickness; "
    "use --block 1",
    "later-echo": "the echoes come every {rival}, so the one that was timed is not one trip after "
    "`zero`; begin the window earlier, or check `zero`",
    "train-among-others": "the thickness rests on {echoes} echoes among others as strong, so it "
    "may be chance; check them with --plot, or lengthen the window",
    "two-echoes": "the thickness rests on two echoes, which may not both be the back wall's; "
    "lengthen the window to take in a third, or set `mode = 2` if the first is the surface's",
    "cycle-slip": "the thickness may have slipped by {cycles} cycle of the carrier: {rival} fits "
    "nearly as well; average more shots, or give {keys} in [thickness]",
    "carrier-turns": "each echo's carrier slips by {degrees:.0f}° of a cycle against its envelope, "
    "so the thickness may be {shift} off; check the coupling",
    "blocks-disagree": "no one speed fits these blocks: one is {miss} off; check their thicknesses "
    "and order, and that they are of one material",
    "speed-differs": "that is {ratio:.3g} times the setup's speed; check that --thickness is in "
    "metres, and with `estimate --plot` that the echoes are the back wall's",
    "speed-unlikely": "no sound has that speed; check that --thickness is in metres",
}
