import re
import tomllib

import pytest

from tauscope.model.errors import InputError
from tauscope.model.setup.messages import parse_setup

MINIMAL = """
period = 2.5e-6
paths = 3
[pulse]
file = "pulse.csv"
[sampler]
kind = "uniform"
channels = 24
samples = "real"
"""


def test_the_minimal_setup_is_enough(tmp_path):
    setup = parse_setup(tomllib.loads(MINIMAL), tmp_path)
    assert (setup.format, setup.sample_rate) == (1, pytest.approx(9.6e6))
    assert setup.pulse.file == tmp_path / "pulse.csv"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("period =", "perod =", "perod: unknown key; did you mean `period`?"),
        ("period = 2.5e-6", "", "period: missing; add `period = 2.5e-6`"),
        ("2.5e-6", '"2.5 us"', "write a plain number in SI units"),
        ("2.5e-6", "-1", "period: must be greater"),
        ("2.5e-6", "nan", "period: must be a finite number"),
        ('"real"', '"real"\ncenter = 1e300', "sampler.center: 1e+300 is beyond any physical size"),
        ("paths = 3", "paths = 2.5", "paths: must be a valid integer"),
        ("paths = 3", "paths = true", "paths: must be a valid integer"),
        ("paths = 3", "format = 2", "upgrade tauscope"),
        ("paths = 3", "channels = 3", "move it to [sampler]"),
        ('"uniform"', '"unifrom"', "sampler.kind: must be 'uniform', 'bandpass' or 'delayed'"),
        ('"uniform"', '"bandpass"', 'set `samples = "complex"`'),
        ("= 24", "= 100000000", "sampler.channels: must be less than or equal to 4194304"),
        ('file = "pulse.csv"', 'shape = "gaussian"', "pulse: a gaussian pulse needs `width`"),
        ('file = "pulse.csv"', "", "pulse: give one of"),
        ('"real"', '"real"\n[channel]\ndelays = [3e-6]', "channel.delays: 3e-06 lies outside"),
        ('"real"', '"real"\n[filter]\nkind = "bessel"\norder = 4', "needs `cutoff`"),
    ],
)
def test_an_error_names_the_key_and_the_mend(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_setup(tomllib.loads(MINIMAL.replace(old, new)))
