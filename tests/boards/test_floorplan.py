import json
import re

import pytest

from tauscope.boards.floorplan import lane_places, pin_lanes


def cells(lanes, multipliers=3, rams=3):
    kinds = {"core.bank.flow.row0_column0_plane0.cell": "MULT18X18D", "core.lanes.lut": "LUT4"}
    for lane in range(lanes):
        kinds |= {
            f"core.lanes.lane{lane}_product{k}.cell": "MULT18X18D" for k in range(multipliers)
        }
        kinds |= {f"core.lanes.lane{lane}_sums.from_bit{36 * k}": "DP16KD" for k in range(rams)}
    return kinds


@pytest.mark.parametrize(("lanes", "multipliers", "rams"), [(12, 3, 3), (33, 3, 3), (65, 1, 2)])
def test_each_cell_has_its_own_site_near_its_lane_and_the_next(lanes, multipliers, rams):
    places = lane_places(cells(lanes, multipliers, rams))
    assert len(set(places.values())) == len(places) == lanes * (multipliers + rams)
    spots = {}
    for name, place in places.items():
        x, y = map(int, re.match(r"X(\d+)/Y(\d+)/", place).groups())
        spots.setdefault(int(re.search(r"lane(\d+)", name)[1]), []).append((x, y))
    for lane in range(lanes - 1):
        xs, ys = zip(*spots[lane], *spots[lane + 1], strict=True)
        assert max(xs) - min(xs) <= 22
        assert max(ys) - min(ys) in (12, 36)


def test_the_lanes_of_several_ways_follow_each_other():
    def moved(name):
        way, lane = divmod(int(re.search(r"lane(\d+)", name)[1]), 11)
        return re.sub(r"lanes\.lane\d+", f"way{way}.lane{lane}", name)

    in_one_way = lane_places(cells(44))
    in_four = lane_places({moved(name): cells(44)[name] for name in in_one_way})
    assert len(in_four) == 44 * 6
    assert in_four == {moved(name): place for name, place in in_one_way.items()}


def test_ways_that_each_fill_a_band_all_begin_on_the_same_side():
    kinds = {
        name.replace("lanes.lane", f"way{way}.lane"): kind
        for way in range(3)
        for name, kind in cells(17, multipliers=2).items()
    }
    places = lane_places(kinds)
    assert len(set(places.values())) == 51 * 5
    firsts = [places[f"core.way{way}.lane0_sums.from_bit0"] for way in range(3)]
    assert firsts == ["X4/Y22/EBR0", "X4/Y46/EBR0", "X4/Y70/EBR0"]


def test_few_lanes_and_lanes_that_would_overlap_are_left_to_the_placer():
    assert lane_places(cells(0)) == lane_places(cells(9)) == lane_places(cells(33, rams=6)) == {}


@pytest.mark.parametrize(("device", "pinned"), [("LFE5U-85F", 72), ("LFE5UM5G-45F", 0)])
def test_only_an_85f_netlist_is_changed(tmp_path, device, pinned):
    top = {"cells": {name: {"type": kind, "attributes": {}} for name, kind in cells(12).items()}}
    (netlist := tmp_path / "top.json").write_text(json.dumps({"modules": {"top": top}}))
    pin_lanes(netlist, device)
    assert netlist.read_text().count('"BEL"') == pinned
