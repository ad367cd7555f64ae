import pytest
import steel

from tauscope.host.load import load_any_design
from tauscope.model.designs import response_of
from tauscope.model.thickness import Gauge


@pytest.fixture
def measure(tmp_path):
    def run(shots, window=(4e-6, 58e-6), block=1, **keys):
        design = load_any_design(steel.setup_file(tmp_path, window, **keys))
        response = response_of(design)
        lengths, gauge = [block] * (shots.shape[1] // block), Gauge(response)
        blocks = response.summed(response.spectra([shots.T * 1.0], True), lengths)
        return gauge.measure([response.profile(each) for each in blocks])

    return run
