"""Files as people save them give the clean file's result."""

import datetime

import numpy as np
import pytest

from aoi_gym import InputError
from aoi_gym.core.files.yaml import read_yaml
from aoi_gym.energy import Trace
from aoi_gym.energy.tables.arrivals import read_arrivals

ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}
LAYOUTS = {
    "clean": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", " | "),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Site 4, exported 2020\n\n" + text,
    "padded title": lambda text: "Roof,\n,\n" + text,
    "comments": lambda text: "# one, two\n" + text + "# end\n",
    "empty rows": lambda text: text.replace("\n", "\n\n,\n"),
    "trailing delimiters": lambda text: text.replace("\n", ",,\n"),
    "upper case": lambda text: text.upper(),
    "spaces": lambda text: " " + text.replace(",", " , "),
    "quoted": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "dash for a unit": lambda text: text.replace("\n", "\n,-\n", 1),
    "units row": lambda text: text.replace("\n", "\n(s),[W]\n", 1),
}
resaved = pytest.mark.parametrize("change", [*ENCODINGS, *LAYOUTS])

START = datetime.datetime(2020, 11, 30, 23, 0)
POWER = [1.5, 1250.25, 0, 3]


def save(tmp_path, text, change="clean"):
    path = tmp_path / "file.txt"
    path.write_bytes(ENCODINGS[change](text) if change in ENCODINGS else LAYOUTS[change](text).encode())
    return path


def trace_text(stamp="%Y-%m-%d %H:%M", header="time,débit solaire"):
    times = [START + datetime.timedelta(minutes=30 * at) for at in range(4)]
    stamps = [stamp(time) if callable(stamp) else time.strftime(stamp) for time in times]
    return "\n".join([header, *(f"{text},{power}" for text, power in zip(stamps, POWER, strict=True))]) + "\n"


def assert_clean_trace(path, **keys):
    trace = Trace(path=path, column="débit solaire", time_unit="30min", **keys)
    np.testing.assert_allclose(np.diff(trace._recording.energy), np.array(POWER) * 1800)
    assert (trace.length, trace.hour_at(0)) == (4, 23)


@resaved
def test_traces(tmp_path, change):
    assert_clean_trace(save(tmp_path, trace_text(), change))


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.000+01:00",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M",
        "%d %B %Y %H:%M",
        '"%a, %b %d, %Y %I:%M:%S %p"',
        "%Y%m%d %H:%M",
        lambda time: time.replace(tzinfo=datetime.UTC).timestamp(),
        lambda time: "2020-11-30 24:00" if time.minute == time.hour == 0 else time.isoformat(),
        lambda time: f"{time}+00:00" if time.day == 30 else f"{time + datetime.timedelta(hours=1)}+01:00",
    ],
)
def test_spellings_of_dates(tmp_path, stamp):
    assert_clean_trace(save(tmp_path, trace_text(stamp)))


def test_a_date_column_with_a_time_column_and_serial_dates(tmp_path):
    assert_clean_trace(save(tmp_path, trace_text("%m/%d/%Y,%H:%M", "Day,EST,Débit_Solaire")))
    serial = trace_text(lambda time: round((time - datetime.datetime(1899, 12, 30)).total_seconds() / 86400, 6))
    assert_clean_trace(save(tmp_path, serial), time_column_unit="1d")


@pytest.mark.parametrize("number", ['"1,250.25"', "1 250.25", "1'250.25", "1.25025E+03", "+1250.25"])
def test_spellings_of_numbers(tmp_path, number):
    assert_clean_trace(save(tmp_path, trace_text().replace("1250.25", number)))


@resaved
def test_arrival_tables(tmp_path, change):
    nodes = read_arrivals(save(tmp_path, "source,relay\n2,1.5\n6.25,4\n7,\n", change))
    assert [times.tolist() for times in nodes] == [[2, 6.25, 7], [1.5, 4]]


@pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("source,relay\n2,1\n6,4\n7\n8\n9\n", [[2, 6, 7, 8, 9], [1, 4]]),
        ("source,relay\n2,1\n,4\n,5\n", [[2], [1, 4, 5]]),
        ("source relay\n2 1\n6 4\n", [[2, 6], [1, 4]]),
        ("source,relay\n2,1\n6,NA\n7,nan\n", [[2, 6, 7], [1]]),
        ("Relay,Source\n1,2\n", [[2], [1]]),
        ("source,relay\n2,\n", [[2], []]),
        ("Roof, north\nsource,relay\n6,4\n", [[6], [4]]),
        ('source,relay,remarks\n2,1,"two\nlines"\n6,4,a;b\tc\n', [[2, 6], [1, 4]]),
        ("source;relay\n1,5;2\n2,5\n3,5\n4,5\n", [[1.5, 2.5, 3.5, 4.5], [2]]),
        ("2\n6\n", [[2, 6]]),
        ("packet\n1\n2\n", [[1, 2]]),
        ("source,relay\n", [[], []]),
        (",source,relay\n0,2,1\n1,6,4\n", [[2, 6], [1, 4]]),
        ("source\n1,5\n2\n3,25\n", [[1.5, 2, 3.25]]),
        ("source;relay\n1.234,5;2\n", [[1234.5], [2]]),
    ],
)
def test_shapes_of_arrival_tables(tmp_path, text, expected):
    assert [times.tolist() for times in read_arrivals(save(tmp_path, text))] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,relay\n2,1\n-6,4\n", "row 3, column 'source': -6 is negative"),
        ("source,relay\nx,1\n6,4\n", "row 2, column 'source': 'x' is not a number"),
        ("source,relay\ntwo\n6,4\n", "row 2"),
        ("source,relay\n2,1\n6,NaN\n7,5\n", "row 3, column 'relay': 'NaN' is not a time"),
        ("source,relay\n6,4\n7,x\n8,9\n", "row 3, column 'relay'"),
        ("source,relay\n2,1\nx,y\n7,5\n", "row 3"),
        ("source,relay\n1_0,1\n6,4\n", "row 2"),
        ("source;relay\n1.500;2\n", "row 2.*decimal"),
        ("source;relay\n1.5;2\n2,5;3\n", "row 3"),
        ("source relay\n1 2\n3 4\n  5\n", "row 4"),
    ],
)
def test_faults_in_arrival_tables_are_never_skipped(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"file\.txt, {message}"):
        read_arrivals(save(tmp_path, text))


@pytest.mark.parametrize("change", ENCODINGS)
def test_yaml(tmp_path, change):
    text = "# réglages\nrate: 3e-4\nsteps: 1e6\ninner:\n  name: é\n"
    assert read_yaml(save(tmp_path, text, change)) == {"rate": 3e-4, "steps": 1e6, "inner": {"name": "é"}}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 20))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(BOMB, "aliases expanded", id="alias bomb"),
        pytest.param("a: " + "[" * 5000 + "]" * 5000, "nested too deeply", id="deep"),
        pytest.param("# " + "x" * 10**6, "limit of 1 MB", id="large"),
        pytest.param("a: [" + "1," * 300_000 + "]", ": the YAML is past the limit of 200,000 values", id="long"),
        ("a: &a [*a]\n", "contains itself"),
        ("a: 1\na: 2\n", "line 2.*duplicate"),
        ("a:\n\tb: 1\n", "line 2.*not tabs"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1"),
        ("", "is empty"),
    ],
)
def test_yaml_faults(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"file\.txt.*{message}"):
        read_yaml(save(tmp_path, text))
