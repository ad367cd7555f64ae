from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_setup_and_a_capture_of_format_1_still_open_whole(tauscope):
    stored = FIXTURES / "capture_v1.toml", FIXTURES / "capture_v1.sigmf-meta"
    (result,) = tauscope("estimate", *stored, "--json").objects
    assert (result["truth"], result["warnings"]) == ([5e-6, 13e-6], [])
    assert [path["delay"] for path in result["paths"]] == pytest.approx(result["truth"], abs=3e-9)
