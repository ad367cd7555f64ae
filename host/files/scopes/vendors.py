"""The names under which instruments and programs state their timing, in files of any format."""

import re
from dataclasses import dataclass, replace

from tauscope.host.files.signal import Signal
from tauscope.host.files.time_axis import round_rate

# Case does not count, and the words of a name may be joined in any way: `XInc` is `x inc`.
NAMES = {
    "time": "t, time, times, time axis, time vector, time stamp, time stamps",
    "rate": "fs, rate, sample rate, sampling rate, samp rate, s rate, sample frequency, "
    "sampling frequency, sample freq, sampling freq, samples per second",
    "step": "dt, inc, increment, x inc, x incr, x increment, x delta, delta x, delta t, "
    "t inc, t interval, time interval, time step, sample interval, sampling interval, "
    "sample period, sampling period, wf increment, h resolution, horiz interval, "
    "horizontal interval, time increment, sample spacing, time spacing, x axis spacing",
    "spacing": "spacing",  # a step of time, unless something else gives that
    "start": "t0, x0, start, start time, t start, x start, x org, x origin, x zero, "
    "wf start offset, h offset, horiz offset, t delay, t offset, start delay, "
    "acq delay, acquisition delay, record delay, first sample time",
    "segment start": "segmented x org",  # 0 in a file that has no segments
    "trigger": "zero index, trigger point",  # the sample that lies at time 0
    "unit": "unit, units, x unit, x units, h unit, horizontal units, time unit, time units",
    "count": "record length, number of data points",
    "segment": "segment size, points per segment",
    "centre": "center freq, center frequency, input center",
    "iq centre": "iq center frequency",  # stated where rows alternate between I and Q
}
_FACTS = {name: fact for fact, names in NAMES.items() for name in names.split(", ")}
_JOINED = {name.replace(" ", ""): fact for name, fact in _FACTS.items()}
ANY_NAME = "|".join(n.replace(" ", "[ _.-]?") for n in sorted(_FACTS, key=len, reverse=True))
PACES = ("step", "rate", "spacing")
_DIMENSIONS = {"rate": "Hz", "centre": "Hz", "iq centre": "Hz"}

_PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3,
    "pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3,
    # µ as other code pages, or a second encoding, leave it
    "æ": 1e-6, "âμ": 1e-6, "î1⁄4": 1e-6, "\ufffd": 1e-6, "?": 1e-6,
}  # fmt: skip
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_BASES = {"Hz": r"hz|hertz|sa?/s|sps|samples/s(?:ec)?", "s": r"s|secs?|seconds?", "V": r"v|volts?"}
LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "in": 0.0254, "inch": 0.0254}
_SAME_PACE = 1e-3
_DATES = 1e8  # a start of so many seconds is a date, and no time from a trigger

# The names that SDR programs give their files: gqrx, rtl_433, and any with a rate in `sps`.
_DECIMAL = r"\d+(?:\.\d+)?"
_FILE_NAMES = (
    (r"^gqrx_\d{8}_\d{6}_(?P<centre>\d+)_(?P<rate>\d+)_fc", 1.0, 1.0),
    (rf"(?:^|_)(?P<centre>{_DECIMAL})M_(?P<rate>{_DECIMAL})k[_.]", 1e6, 1e3),
    *((rf"(?i)(?:^|[_ -])(?P<rate>{_DECIMAL}){p}sps[_. -]", 1.0, s) for p, s in _MULTIPLES.items()),
)


@dataclass(frozen=True)
class Fact:
    """A value in seconds or hertz, good to the relative `error`. `unit` is as it was written."""

    value: float
    error: float = 1e-14
    unit: float | None = None


Facts = dict[str, Fact]


def unit_of(label: str) -> tuple[str, float] | None:
    """The unit at the end of a label such as `Time (µs)`, `t_ns` or `mV`."""
    inner = re.findall(r"[(\[]\s*(.*?)\s*[)\]]", label)
    text = (inner[-1] if inner else label).casefold().strip(" =:")
    for unit, base in _BASES.items():
        prefixes = _MULTIPLES if unit == "Hz" else _PREFIXES
        choices = "|".join(map(re.escape, prefixes))
        # `t/s` is a time, and `(m/s)` is none.
        if found := re.search(rf"(?:^|[\s_,{'' if inner else '/'}])({choices})(?:{base})$", text):
            return unit, prefixes[found[1]]
    return None


def scale_of(fact: str, label: str) -> float | None:
    """Seconds or hertz in the unit that ends `label`, if it is one for this fact."""
    dimension = _DIMENSIONS.get(fact, "s")
    if dimension == "Hz" and label in ("k", "K", "M", "G"):
        return _MULTIPLES[label.lower()]
    unit = unit_of(label)
    return unit[1] if unit and unit[0] == dimension else None


def meaning(name: str) -> tuple[str | None, float | None]:
    """The fact that a name such as `Tstart` or `fs_MHz` stands for, and the scale of its unit."""
    if fact := _JOINED.get(re.sub(r"[\W_]", "", name.casefold())):
        return fact, None
    if parts := re.fullmatch(r"(.+?)([(\[].*|[\s_/][^\s_]+)", name):
        fact = _JOINED.get(re.sub(r"[\W_]", "", parts[1].casefold()))
        scale = scale_of(fact, parts[2]) if fact else None
        if scale or parts[2][0] in "([":
            return fact, scale
    return None, None


def facts_in_name(name: str) -> Facts:
    for pattern, centre, rate in _FILE_NAMES:
        if found := re.search(pattern, name):
            scales = {"centre": centre, "rate": rate}
            return {
                fact: Fact(float(text) * scales[fact], 1e-14, 1.0)
                for fact, text in found.groupdict().items()
            }
    return {}


def with_facts(signal: Signal, facts: Facts) -> Signal:
    """A step is believed before a rate, which may be the ADC's and not the export's."""
    if centre := facts.get("iq centre") or facts.get("centre"):
        signal = replace(signal, frequency=centre.value)
    facts = _counting_pairs(facts) if signal.is_complex else facts
    if (own := facts.get("segment start")) and (own.value or "start" not in facts):
        facts = facts | {"start": own}
    pace = next((key for key in PACES if key in facts and facts[key].value > 0), None)
    if signal.times:
        return signal
    if pace:
        given = facts[pace]
        rate = given.value if pace == "rate" else 1 / given.value
        # The digits that a header prints are meant as they stand; a stored float is rounded.
        rate = round_rate(rate, min(given.error, 1.2e-7))
        unit = given.unit and (1.0 if pace == "rate" else given.unit)
        signal = replace(signal, sample_rate=rate, rate_error=given.error, time_unit=unit)
    if "start" in facts and abs(facts["start"].value) < _DATES:
        return replace(signal, start=facts["start"].value)
    if "trigger" in facts and signal.sample_rate:
        return replace(signal, start=-facts["trigger"].value / signal.sample_rate)
    return signal


def paces_disagree(signal: Signal, facts: Facts) -> bool:
    step, rate = facts.get("step"), facts.get("rate")
    if not (step and rate and signal.sample_rate) or signal.times:
        return False
    return abs(signal.sample_rate / rate.value - 1) > max(_SAME_PACE, step.error + rate.error)


def _counting_pairs(facts: Facts) -> Facts:
    """Tektronix counts I and Q apart in its step and its trigger's sample, but not in its rate."""
    step, rate, trigger = (facts.get(key) for key in ("step", "rate", "trigger"))
    if not (step and rate and abs(2 * step.value * rate.value - 1) < _SAME_PACE):
        return facts
    halved = {"trigger": replace(trigger, value=trigger.value / 2)} if trigger else {}
    return {key: fact for key, fact in facts.items() if key != "step"} | halved
