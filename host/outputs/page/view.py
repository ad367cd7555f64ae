"""A result as the page needs it. Numbers are in SI units, and the browser chooses their form."""

import base64
import math
import re
from typing import Any

import numpy as np

from tauscope.host.results import PathResult, Result
from tauscope.host.sources.source import Source
from tauscope.host.units import distance
from tauscope.model.designs import response_of
from tauscope.model.notices import Notice
from tauscope.model.prefixes import quantity

_SILENCE_DB = -120.0
_POINTS_A_CELL, _LEAST_POINTS, _MOST_POINTS = 8, 2048, 8192
_BARE_FIGURE = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?(?:e[-+]\d+)?) (s|Hz)\b")


class View:
    """The reading is the `key` of a result or of a path, and `motion` is a path's key too."""

    def __init__(self, source: Source) -> None:
        self._design, setup = source.design, source.design.setup
        self.setup, self._response = setup, response_of(source.design)
        self.key = "thickness" if setup.thickness else "distance" if setup.speed else "delay"
        self.motion = "velocity" if setup.speed else "doppler"
        self.layout = {
            "key": self.key,
            "motion": self.motion if setup.motion and not setup.thickness else None,
            "speed": setup.speed,
            "metres": distance(setup, 1.0),  # for a second of delay
            "window": setup.window,
            "isWindowed": setup.timing.window is not None,
            "limits": setup.thickness and setup.thickness.alarm,
        }

    def of(self, result: Result) -> dict[str, Any]:
        return self.figures(result) | {
            "arrival": _numbers(result, "first_arrival", "first_arrival_std", "delay_spread"),
            "profile": self._profile(result),
            "level": self._level(result),
        }

    def figures(self, result: Result) -> dict[str, Any]:
        """What is quick to say of it, and enough for a reading that is held."""
        main, wall, origin = result.main_path, result.basis.wall, result.basis.origin
        notices = dict.fromkeys([*result.notices, *self._design.notices])
        shown: dict[str, Any] = {
            "time": result.time,
            "status": result.status,
            "alarm": result.alarm,
            "reading": self._path(main) if main and not wall else None,
            "paths": [self._path(path) for path in result.paths],
            "notices": [worded(each) for each in notices],
        }
        if wall:
            if result.thickness:
                shown["reading"] = {"value": result.thickness, "std": finite(result.thickness_std)}
            shown["wall"] = _numbers(result, "thinnest", "thickness_mode") | {
                "surface": None if wall.surface is None else wall.surface - origin,
                "echoes": [each - origin for each in wall.echoes],
            }
        return shown

    def _path(self, path: PathResult) -> dict[str, Any]:
        key = "distance" if self.setup.speed else "delay"
        return _numbers(path, "track", "delay", "power") | {
            "value": getattr(path, key),
            "std": finite(getattr(path, f"{key}_std")),
            "motion": finite(getattr(path, self.motion)),
        }

    def _profile(self, result: Result) -> dict[str, Any]:
        """Its heights are amplitudes of 16 bits, and `peak` is the power of the highest."""
        cells = np.ptp(self.setup.window) / self._response.resolution
        most = int(np.clip(_POINTS_A_CELL * cells + 1, _LEAST_POINTS, _MOST_POINTS))
        delays, power = result.basis.profile.thinned(most)
        delays, power = delays - result.basis.origin, np.nan_to_num(power)
        if self.setup.timing.window is None:
            delays %= self.setup.period
        peak = float(power.max()) or 1.0
        heights = np.rint(0xFFFF * np.sqrt(power[np.argsort(delays)] / peak)).astype("<u2")
        return {
            "start": float(delays.min()),
            "end": float(delays.max()),
            "peak": peak,
            "heights": base64.b64encode(heights.tobytes()).decode(),
        }

    def _level(self, result: Result) -> dict[str, Any]:
        block = result.basis.block
        if block.sums.clipped:
            return {"decibels": 0.0, "text": "clipped"}
        if block.level is not None:
            level = _decibels(block.level**2)
            return {"decibels": level, "text": f"{level:.0f} dBFS peak"}
        if not block.sums.rounded:
            return {"decibels": _SILENCE_DB, "text": "full scale unknown"}
        full_scale = 4.0 ** (self.setup.sampler.bits - 1)
        level = _decibels(self._response.peak_power(block.sums) / full_scale)
        return {"decibels": level, "text": f"{level:.0f} dBFS in the bands"}


def worded(notice: Notice) -> dict[str, str]:
    """With 12 µs for 1.2e-05 s."""
    text = _BARE_FIGURE.sub(lambda found: quantity(float(found[1]), found[2], 12), notice.text)
    return {"code": notice.code, "level": notice.level, "text": text}


def finite(value: float | None) -> float | None:
    """JSON has no other numbers."""
    return value if value is not None and math.isfinite(value) else None


def _numbers(record: Result | PathResult, *keys: str) -> dict[str, float | None]:
    return {key: finite(getattr(record, key)) for key in keys}


def _decibels(ratio: float) -> float:
    return max(float(10 * np.log10(ratio + 1e-300)), _SILENCE_DB)
