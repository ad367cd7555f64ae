"""The sonar example with more in its setup, and what it reads of a scene."""

import numpy as np
from streams import SONAR, SPEED

from score import rooms


def sonar_with(folder, tables="", paths=None):
    text = SONAR.read_text().replace("paths = 3", f"paths = {paths}" if paths else "")
    (folder / "sonar.toml").write_text(text + tables)
    return folder / "sonar.toml"


def distances(result):
    return [path.distance for path in result.paths]


def true_distance(result, far):
    """Where the block's middle ping met it."""
    sent = rooms.FIRST_PING + result.time - rooms.PERIOD / 2
    return far(sent + far(sent) / SPEED)


def nearest(result, far):
    """The path that is nearest to a mover, and how far off it is."""
    errors = np.array(distances(result)) - true_distance(result, far)
    index = np.abs(errors).argmin()
    return result.paths[index], errors[index]
