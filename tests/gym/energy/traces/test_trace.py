import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aoi_gym import DataWarning, InputError, Scenario, episode_arrivals
from aoi_gym.core import limits
from aoi_gym.core.seeds import Stream, stream_seeds
from aoi_gym.energy import Trace
from aoi_gym.energy.traces import recording

# Power in W, every ten minutes: 0 (a negative night reading), 1,200, 2,400, 0, 600 and 1,800 J.
SMALL = "time,power\n" + "".join(f"2020-06-13 08:{10 * at:02d},{p}\n" for at, p in enumerate([-3, 2, 4, 0, 1, 3]))


@pytest.fixture
def trace(tmp_path):
    def make(text=SMALL, **keys):
        path = tmp_path / f"trace-{len(list(tmp_path.iterdir()))}.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return Trace(**{"path": path, "column": "power", "time_unit": "10min"} | keys)

    return make


def test_packet_times_worked_out_by_hand(trace):
    scenario = Scenario(energy=trace(packet_size=1200, gain=[1, 0.5]), horizon=6, initial_energy=0)
    source, relay = episode_arrivals(scenario, 0)
    assert source == pytest.approx([2, 2.5, 3, 5 + 1 / 3, 6])
    assert relay == pytest.approx([2.5, 5 + 1 / 3])
    assert scenario.node_rates == pytest.approx([5 / 6, 5 / 12])
    assert trace(rate=0.5).packets(0, 6) == pytest.approx([2 + 1 / 3, 4 + 2 / 3, 6])  # 2,000 J each
    assert trace(packet_size=1200).packets(1.5, 2) == pytest.approx([0.75, 1.25])


def test_gaps_and_missing_readings_harvest_nothing_and_are_reported(trace):
    text = "t (min),power\n0,2\n10,-9999.9\n20,\n30,N/A\n40,77\n50,2\n80,2\n"
    with pytest.warns(DataWarning) as caught:
        model = trace(text, packet_size=1200, missing=[77])
    assert "4 of 7 readings are missing, the first in row 3" in str(caught[0].message)
    assert "1 gap(s) in time, 20 min in all, the first after row 7" in str(caught[1].message)
    assert model.packets(0, 9).tolist() == [1, 6, 9]
    with pytest.warns(DataWarning, match="missing"):
        assert trace(text, packet_size=1200, missing=[77], max_gap="30min").packets(0, 9).tolist() == [1, 6, 7, 8, 9]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (SMALL, {"column": "watts"}, "no column 'watts'. The columns are: 'time', 'power'"),
        (SMALL, {"column": 0}, "positions run from 1 to 2"),
        (SMALL.replace("08:30", "08:00"), {}, "row 5, column 'time': time runs backwards.*Sort"),
        ("time,power\n08:00,1\n08:00,2\n09:00,3\n09:00,1\n", {}, "row 3: time repeats, here and in most rows"),
        (SMALL.replace(",4", ",four"), {}, "row 4, column 'power': 'four' is not a number"),
        (SMALL.replace(",-3", ",oops"), {}, "row 2, column 'power'"),
        (SMALL.replace(",4", ",inf"), {}, "row 4"),
        (SMALL.replace(",4", ",4,5"), {}, "row 4: found 3 cells"),
        (SMALL.replace("06-13 08:20", "06-31 08:20"), {}, "row 4.*cannot read the date"),
        (SMALL.replace("08:20", "08:61"), {}, "row 4.*not a time of day"),
        (SMALL.replace("2020-06-13 08:20", ""), {}, "row 4.*time is missing"),
        ("time,power\n01/02/2020,1\n02/02/2020,1\n", {}, "row 2.*day or the month first. Set day_first"),
        ("time,power\n08:00,0\n09:00,-1\n", {}, "rows 2 to 3.*no energy"),
        ("date,time,power\n44360,08:00,1\n44361,09:00,1\n", {}, "row 2.*cannot read the date"),
        ("1,5\n2,5\n", {"column": 1, "step": "1h"}, "two columns, or one with decimal commas"),
        ("time,power\n0,1\n1,1\n", {}, "row 2.*time_column_unit"),
        ("power\n1\n2\n", {}, "step: 1min"),
        ('time,power\n08:00,"1,200"\n09:00,950\n', {}, "row 2.*thousands separator"),
        ("time,power\n", {}, "at least two rows|no column of dates"),
        ("", {}, "no rows"),
        ("time\n2020-01-01 06:00\n2020-01-01 07:00\n", {}, "no column 'power'. The columns are: 'time'"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x00\x00!", {}, "workbook"),
    ],
)
def test_faults_name_the_file_the_row_and_the_remedy(trace, text, keys, message):
    with pytest.raises(InputError, match=rf"trace-0\.csv.*({message})"):
        trace(text, **keys)


def test_bad_keys(trace):
    with pytest.raises(InputError, match=r"trace-0\.csv.*shorter than an episode"):
        Scenario(energy=trace(), horizon=7)
    with pytest.raises(InputError, match="time_unit: '10' is not a duration"):
        trace(time_unit=10)
    with pytest.raises(InputError, match="rate or packet_size"):
        trace(rate=1, packet_size=1)
    with pytest.raises(InputError, match="gain lists 3"):
        Scenario(energy=trace(gain=[1, 1, 1]), horizon=6)


@pytest.mark.parametrize(("text", "keys"), [("Power (W)\n1,5\n2,5\n", {}), ("1,5\n2,5\n", {"decimal": ","})])
def test_a_single_column_with_decimal_commas(trace, text, keys):
    assert trace(text, column=1, step="1s", time_unit="1s", packet_size=1, **keys).mean_rate == 2


def test_day_first_settles_the_order(trace):
    text = "time,power\n01/02/2020,1\n02/02/2020,1\n"
    assert [trace(text, day_first=order, time_unit="1d").length for order in (True, False)] == [2, 62]
    assert trace(text.replace("time", "Date (MM/DD/YYYY)"), time_unit="1d").length == 62


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        Trace(path=path, column=1, time_unit="1h")


def test_a_file_is_read_once_for_all_envs_and_again_when_it_changes(trace, monkeypatch):
    reads, read = [], recording.read_bytes
    monkeypatch.setattr(recording, "read_bytes", lambda *args: reads.append(1) or read(*args))
    first = trace()
    gym.make_vec("AoI/TwoHop-v0", 8, "sync", energy=first.model_dump(), horizon=1).reset()
    assert len(reads) == 1
    first.file.write_text(SMALL + "2020-06-13 09:00,1\n")
    assert Trace(**first.model_dump()).sha256 != first.sha256


@pytest.fixture(scope="module")
def solar():
    return Scenario.from_id("AoI/TwoHopSolar-v0")


def test_the_streams_windows_never_overlap_and_each_covers_all_seasons(solar):
    rng, owners = np.random.default_rng(0), np.zeros((3, 52_560), dtype=bool)
    for stream in Stream:
        starts = np.array([solar.energy.windows(solar.horizon).start(rng, stream) for _ in range(2000)])
        assert set((starts / 8760).astype(int)) == set(range(6))  # every two months
        for start in starts:
            owners[stream, int(np.ceil(start)) : int(start + solar.horizon)] = True
    assert owners.sum(axis=0).max() == 1


def test_the_seed_picks_the_stream_and_plain_resets_go_back_to_training(trace):
    # Power rises with time, so an episode's packet count tells which quarter of the trace it lies in.
    scenario = Scenario(
        energy=trace("power\n1\n2\n3\n4\n", step="10min", packet_size=600, cumulative=False),
        horizon=1,
        initial_energy=0,
    )
    counts = [{len(episode_arrivals(scenario, seed)[0]) for seed in stream_seeds(0, each, 40)} for each in Stream]
    assert counts == [{1, 2}, {3}, {4}]
    env = gym.make("AoI/TwoHop-v0", scenario=scenario)
    for stream in Stream:
        env.reset(seed=stream_seeds(0, stream, 1)[0])
        later = set()
        for _ in range(20):
            env.reset()
            later.add([env.step(0)[0][0] for _ in range(scenario.grid.steps)][-1])
        assert later == {1, 2}


def test_solar_nodes_share_the_weather_and_harvest_by_day(solar):
    envs = gym.make_vec("AoI/TwoHopSolar-v0", 64)
    before, gains = envs.reset(seed=0)[0], np.zeros(24)
    for _ in range(solar.grid.steps):
        obs = envs.step(np.zeros(64, dtype=int))[0]
        np.add.at(gains, before[:, -1].astype(int) % 24, obs[:, 0] - before[:, 0])
        before = obs
    np.testing.assert_array_equal(obs[:, 0], obs[:, 1])
    assert gains[:4].sum() == gains[21:].sum() == 0
    assert np.average(np.arange(24) + 0.5, weights=gains) == pytest.approx(12.33, abs=0.25)  # solar noon at 80° W
    assert len(solar.energy.packets(0, solar.energy.length)) == 365 * 144


def test_pvlib_and_the_plain_reader_agree_on_tmy3(solar):
    plain = Trace(path=solar.energy.file, column="GHI (W/m^2)", step="1h", time_unit="10min")
    by_position = Trace(path=solar.energy.file, column=5, time_unit="10min")
    for other in (plain, by_position):
        np.testing.assert_array_equal(other.packets(9000, 500), solar.energy.packets(9000, 500))


def test_surfrad(trace):
    rows = [f" 2020 1 1 1 12 {m} 12.0 40.0 {watts} 0" + " 0.0 0" * 19 for m, watts in enumerate([5.0, -9999.9, 10.0])]
    text = "\n".join([" Somewhere", "   40.00  100.00 1000 m version 1", *rows]) + "\n"
    for keys in ({"column": "ghi"}, {"column": 9}, {"column": 9, "step": "1min"}):
        with pytest.warns(DataWarning, match="row 4"):
            assert trace(text, time_unit="1min", packet_size=300, **keys).packets(0, 3).tolist() == [1, 2.5, 3]


def test_epw(trace):
    head = ["LOCATION,A,B,C,D,1,40,-100,-6,100", "DESIGN CONDITIONS,0", *["COMMENTS"] * 6]
    rows = [f"2020,1,1,{hour},0,?" + ",0" * 7 + f",{watts}" + ",0" * 21 for hour, watts in [(9, 1), (10, 2)]]
    model = trace("\n".join(head + rows), column="ghi", time_unit="1h", packet_size=3600)
    assert (model.packets(0, 2).tolist(), model.hour_at(0)) == ([1, 1.5, 2], 8)


def test_without_pvlib_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r"pip install 'aoi-gym\[solar\]'"):
        gym.make("AoI/TwoHopSolar-v0")


def test_a_missing_file():
    with pytest.raises(InputError, match=r"absent\.csv: cannot read"):
        Trace(path=Path("absent.csv"), column=1, time_unit="1h")


def test_the_solar_id_refuses_another_file_under_its_name(solar, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / solar.energy.file.name).write_bytes(solar.energy.file.read_bytes().replace(b",261,", b",262,"))
    monkeypatch.setattr("pvlib.__file__", str(tmp_path / "__init__.py"))
    with pytest.raises(InputError, match="not the file that AoI/TwoHopSolar-v0 was defined on"):
        gym.make("AoI/TwoHopSolar-v0")
