"""Public recordings, measured with the commands that a user would type.

The references are those that come with the files, or model-labelled peaks at the full rate.
"""

from score.recordings import lines, rooms, slow_adc, walls

RECORDINGS = [*slow_adc.ROWS, *lines.ROWS, *walls.ROWS, *rooms.ROWS]
