from hypothesis import given
from hypothesis import strategies as st

from tauscope.model.instrument.framing import ESCAPE, FLAG, FrameDecoder, encode_frame

awkward = st.lists(st.sampled_from([FLAG, ESCAPE, 0x5D, 0x5E, 0, 0xFF]), min_size=1).map(bytes)
payloads = awkward | st.binary(min_size=1)


def test_the_crc_is_the_standard_crc32():
    assert encode_frame(b"123456789") == b"\x7e123456789\x26\x39\xf4\xcb\x7e"


@given(st.lists(payloads), st.integers(1, 9))
def test_frames_survive_any_cutting_of_the_stream(sent, size):
    line, decoder = b"".join(map(encode_frame, sent)), FrameDecoder()
    pieces = [line[start : start + size] for start in range(0, len(line), size)]
    assert [payload for piece in pieces for payload in decoder.feed(piece)] == sent
    assert decoder.damaged == 0


@given(st.binary() | awkward, payloads)
def test_a_frame_is_found_after_any_noise(noise, payload):
    assert FrameDecoder().feed(noise + encode_frame(payload))[-1] == payload


def test_every_flipped_bit_is_caught_and_costs_one_frame():
    frame = encode_frame(bytes([1, FLAG, ESCAPE, 0x5E, 9]))
    for bit in range(8 * len(frame)):
        damaged = bytearray(frame)
        damaged[bit // 8] ^= 1 << bit % 8
        decoder = FrameDecoder()
        assert decoder.feed(bytes(damaged) + encode_frame(b"next")) == [b"next"]
        assert decoder.damaged
