"""What particular programs and loggers write gives the result of the clean table."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from hushsense.errors import InputError
from tests.readers.helpers import NAMES, TIMES, VALUES, opened, said, table, wide, write

FRAME = pd.DataFrame(VALUES, columns=NAMES).assign(time=TIMES)[["time", *NAMES]]
ISO = [f"{time:%FT%T}Z" for time in TIMES]
SERIES = [
    (name, list(zip(ISO, VALUES[:, at].tolist(), strict=True))) for at, name in enumerate(NAMES)
]
RECORDS = [
    {"time": time} | dict(zip(NAMES, row, strict=True))
    for time, row in zip(ISO, VALUES.tolist(), strict=True)
]


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def influx(*tag_sets, field=lambda name: "temp"):
    """Annotated CSV, with a new header wherever the tags differ from those before."""
    text, previous = "", None
    for at, ((name, points), tags) in enumerate(zip(SERIES, tag_sets, strict=True)):
        if list(tags) != previous:
            previous = list(tags)
            text += (
                "\n" * bool(at) + "#group,false,false\n#datatype,string,long\n#default,_result,\n"
            )
            text += ",".join([",result,table,_start,_stop,_time,_value,_field,_measurement", *tags])
            text += "\n"
        for time, value in points:
            cells = ["", "", at, ISO[0], ISO[-1], time, value, field(name), "air", *tags.values()]
            text += ",".join(map(str, cells)) + "\n"
    return text.replace("\n", "\r\n")


def home_assistant(extra=""):
    rows = [
        f"sensor.{name},{state},{time[:-1]}.000Z"
        for name, points in SERIES
        for time, state in points
    ]
    return lines("entity_id,state,last_changed", *rows) + extra


def logged(prefix, separator=",", header=True):
    rows = [NAMES] * header + VALUES.tolist()
    times = [TIMES[0]] * header + TIMES
    return lines(
        *(
            prefix(time) + separator.join(map(str, row))
            for time, row in zip(times, rows, strict=True)
        )
    )


def python_time(time):
    return f"{time:%F %T},{time.second * 16:03}"


def unpadded(time):
    return f"{time.year}/{time.month}/{time.day} {time.hour}:{time.minute}:{time.second}"


EXPORTS = {
    "influx, a constant tag": influx(*({"host": "pi", "location": name} for name in NAMES)),
    "influx, a field a sensor": influx({}, {}, {}, field=str),
    "influx, a new tag": influx(
        {"location": "north"}, {"location": "roof"}, {"floor": 2, "location": "yard"}
    ),
    "influx, other tags": influx({"location": "north"}, {"room": "roof"}, {"room": "yard"}),
    "influx, pivoted": ",result,table,_time,_measurement,north,roof,yard\n"
    + wide(stamp=lambda time: f",_result,0,{time:%FT%T}Z,air", header=()),
    "influx 1": lines(
        *(
            row
            for name, points in SERIES
            for row in (
                "name,tags,time,mean",
                *(f'air,"host=pi,at={name}",{pd.Timestamp(t).value},{v}' for t, v in points),
            )
        )
    ),
    "influx 1 as JSON": json.dumps(
        {
            "results": [
                {
                    "series": [
                        {"tags": {"room": name}, "columns": ["time", "mean"], "values": points}
                        for name, points in SERIES
                    ]
                }
            ]
        }
    ),
    "home assistant": home_assistant(),
    "home assistant, a switch": home_assistant(
        lines(*(f"switch.fan,{['on', 'off'][at % 2]},{ISO[at % 24]}" for at in range(300)))
    ),
    "home assistant's API": json.dumps(
        [
            [
                {"entity_id": f"sensor.{name}", "state": str(value), "last_changed": time}
                | {"attributes": {"unit_of_measurement": "dBm", "friendly_name": name}}
                for time, value in points
            ]
            for name, points in SERIES
        ]
    ),
    "grafana": "\ufeff" + wide(number=lambda value: f"{value} °C"),
    "grafana, no space": wide(number=lambda value: f"{value}%"),
    "grafana for Excel": "sep=;\n" + wide(";", number=lambda v: f'"{v} dBm"'.replace(".", ",")),
    "grafana, long": lines("Series;Time;Value", *(f"{n};{t};{v}" for n, p in SERIES for t, v in p)),
    "HOBOconnect": "Plot Title: mast,,,,\n#,Date-Time (PST/PDT),north,roof,yard,End of File\n"
    + wide(stamp=lambda time: f"{TIMES.index(time) + 1},{time:%m/%d/%Y %X}", header=()),
    "TOA5": lines(
        '"TOA5","Stn","CR300","111","CR300.Std.10","CPU:a.CR300","222","Min1"',
        '"TIMESTAMP","RECORD","north","roof","yard"',
        '"TS","RN","umol/s","counts","arb"',
        '"","","Avg","Smp","Max"',
    )
    + wide(stamp=lambda time: f'"{time}",{TIMES.index(time)}', header=()),
    "unpadded": wide(stamp=unpadded),
    "RTClib": wide(stamp=lambda time: unpadded(time).replace(" ", f" ({time:%A}) ")),
    "unpadded, two cells": wide(
        stamp=lambda t: unpadded(t).replace(" ", ","), header=("d", "t", *NAMES)
    ),
    "serial monitor": logged(lambda time: f"{time:%T}.250 -> "),
    "serial monitor, tabs": logged(lambda time: f"{time:%T}.250 -> ", "\t", header=False),
    "logging": wide(stamp=python_time),
    "logging, no header": wide(stamp=python_time, header=()),
    "logging, quoted": wide(stamp=lambda time: f'"{python_time(time)}"'),
    "logging, semicolons": wide(";", stamp=python_time),
    "logging, spaces": wide(" ", stamp=python_time, header=()),
    "logging, then commas": logged(lambda time: f"{python_time(time)} ", header=False),
    "logging, a level": logged(lambda time: f"{python_time(time)} - INFO - "),
    "logging, a name": logged(lambda time: f"{python_time(time)} - app.probe - INFO - ", " "),
    "logging, brackets": logged(lambda time: f"[{python_time(time)}] [INFO] ", ", "),
    "logging, a colon": logged(lambda time: f"{python_time(time)} INFO root: ", header=False),
    "unpadded ISO": wide(stamp=lambda time: unpadded(time).replace("/", "-").replace(" ", "T")),
    "HOBO with tabs": "Plot Title: mast\n"
    + wide("\t", stamp=lambda t: f"{TIMES.index(t)}\t{t}", header=("#", "Date Time", *NAMES)),
    "ts": logged(lambda time: f"{time} ", header=False),
    "joined, other order": FRAME[:9].to_csv(index=False)
    + FRAME[9:].iloc[:, ::-1].to_csv(index=False),
    "JSON array": json.dumps(RECORDS),
    "JSON array, indented": json.dumps(RECORDS, indent=2),
    "JSON array, a row a line": "[" + ",\n".join(map(json.dumps, RECORDS)) + "]",
    "JSON array, never closed": "[\n"
    + "".join(f"{json.dumps(row)},\n" for row in RECORDS)
    + '{"ti',
    "JSON objects, indented": lines(*(json.dumps(record, indent=2) for record in RECORDS)),
    "JSON in an envelope": json.dumps(
        {"channel": {"id": 9}, "links": [{"a": 1}], "feeds": RECORDS}
    ),
    "JSON by column": json.dumps(
        {"lat": 1.5, "hourly": pd.DataFrame(RECORDS).to_dict("list")}, indent=1
    ),
    "JSON by sensor": json.dumps({n: [{"t": t, "v": v} for t, v in p] for n, p in SERIES}),
    "JSON series": json.dumps(
        [{"name": n, "data": [{"t": t, "v": v} for t, v in p]} for n, p in SERIES]
    ),
    "prometheus": json.dumps(
        {"data": {"result": [{"metric": {"job": n}, "values": p} for n, p in SERIES]}}
    ),
    "JSON in a fence": f"```json\n// Readings\n{json.dumps(RECORDS, indent=1)}\n```\n",
    "home assistant, a total": home_assistant("Total,-6480.5,\n"),
    "JSON rows": json.dumps([list(RECORDS[0]), *(list(record.values()) for record in RECORDS)]),
    "JSON, an array a sensor": json.dumps(VALUES.T.tolist()),
    **{
        f"pandas, {orient}": FRAME.set_index("time").to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table", "values")
    },
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_clean_readings(tmp_path, name):
    recording = opened(write(tmp_path, EXPORTS[name]))
    assert np.array_equal(table(recording), VALUES)
    assert not recording.named or all(map(str.__contains__, recording.sensors, NAMES))
    assert ("could not be read" in said(recording)) == ("never closed" in name)


def test_one_array_of_numbers_is_one_sensor(tmp_path):
    for indent in None, 0:
        path = write(tmp_path, json.dumps(VALUES[:, 0].tolist(), indent=indent))
        assert np.array_equal(table(opened(path)), VALUES[:, :1])


@pytest.mark.parametrize("states", [[412, 415, 409], [0, 1, 1, 0, 2]])
def test_home_assistant_states_in_whole_numbers(tmp_path, states):
    cells = ["unavailable", *np.resize(states, 22), "unknown"]
    rows = (f"sensor.{n},{cell},{t}" for n in NAMES for cell, t in zip(cells, ISO, strict=True))
    found = table(opened(write(tmp_path, lines("entity_id,state,last_changed", *rows))))
    assert found.T.tolist() == [cells[1:-1]] * 3


def test_a_word_among_a_sensors_numbers_is_refused_even_if_it_comes_first(tmp_path):
    text = home_assistant().replace("\n", f"\nsensor.yard,off,{ISO[0]}\n", 1)
    with pytest.raises(InputError, match="line 2, column state: 'off'"):
        opened(write(tmp_path, text))


@pytest.mark.parametrize("form", ["json", "csv"])
def test_rtl_433_with_repeats_other_devices_and_its_greeting(tmp_path, form):
    events = []
    for row, time in enumerate(TIMES):
        events.append({"time": str(time), "model": "Door", "id": "0a1f", "cmd": 14})
        for at in range(3):
            event = {"time": str(time + timedelta(seconds=9 * at)), "model": "Acme-TH"}
            event |= {"id": 11 + 46 * at, "channel": 1 + at // 2, "battery_ok": 1}
            events += [event | {"temperature_C": VALUES[row, at], "humidity": 50 + row % 7}] * 2
    text = (
        lines(*map(json.dumps, events))
        if form == "json"
        else pd.DataFrame(events).to_csv(index=False)
    )
    path = write(tmp_path, "rtl_433 version 23.11\nFound Rafael Micro R820T tuner\n" + text)
    with pytest.raises(InputError, match="--columns temperature_C"):
        opened(path)
    recording = opened(path, columns=("temperature_C",))
    assert recording.sensors == ("11", "57", "103")
    assert np.array_equal(table(recording), VALUES.repeat(2, axis=0))


def test_a_prefix_that_changes_from_cell_to_cell_is_converted(tmp_path):
    text = lines(
        "Time,a,b", f"{ISO[0]},998 W,1.02 kW", f"{ISO[1]},1.5 kW,0 W", f"{ISO[2]},500 mW,7 W"
    )
    assert table(opened(write(tmp_path, text))).tolist() == [[998, 1020], [1500, 0], [0.5, 7]]
    with pytest.raises(InputError, match=r"line 4, column b.*unit W"):
        opened(write(tmp_path, text.replace("7 W", "7 V")))
    other = write(tmp_path, text.replace("998 W", "0.998 kW"), "other.csv")
    with pytest.raises(InputError, match=r"begins in kW, and .* in W"):
        opened(write(tmp_path, text), other)


def test_three_digits_and_a_unit_are_no_milliseconds(tmp_path):
    text = wide(number=lambda value: f"{round(-4 * value)} ppm")
    assert np.array_equal(table(opened(write(tmp_path, text))), (-4 * VALUES).round())


def test_a_reading_joined_to_a_word_is_not_skipped_as_text(tmp_path):
    with pytest.raises(InputError, match=r"line 1: .*column 1"):
        opened(write(tmp_path, logged(lambda time: "level is ", header=False)))


def test_names_that_look_like_measures_stay_names(tmp_path):
    header = ("10 cm", "20 cm", "0.5 m")
    assert (
        opened(write(tmp_path, FRAME[list(NAMES)].to_csv(index=False, header=header))).sensors
        == header
    )


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        ('"Date Time, GMT-05:00"', -5),
        ("Time (UTC+5:30)", 5.5),
        ("Date-Time (CEST)", 2),
        ("Date-Time (PST/PDT)", -7),
        ("time [Asia/Tokyo]", 9),
        ("timestamp_utc", 0),
    ],
)
def test_a_zone_in_the_name_of_the_time_column(tmp_path, name, hours):
    text = wide(stamp=lambda time: str(time + timedelta(hours=hours)), header=(name, *NAMES))
    (window,) = opened(write(tmp_path, text), timezone="+11:00").windows(None)
    assert window.start == f"{TIMES[0].isoformat()}+00:00"


def test_zones_of_several_meanings_must_at_least_agree(tmp_path):
    texts = {zone: wide(header=(f"Date-Time ({zone})", *NAMES)) for zone in ("CST", "CDT")}
    paths = [write(tmp_path, text, f"{zone}.csv") for zone, text in texts.items()]
    assert len(opened(paths[0], paths[0]).sensors) == 6
    with pytest.raises(InputError, match="different zones, CDT, CST"):
        opened(*paths)


def test_a_column_is_found_without_its_unit_and_serial_number(tmp_path):
    header = ("time", '"Temp, °C (LGR S/N: 100)"', '"RH, % (LGR S/N: 100)"', "Batt (V)")
    recording = opened(write(tmp_path, wide(header=header)), columns=("temp", "batt"))
    assert np.array_equal(table(recording), VALUES[:, ::2])


def test_three_digits_after_a_time_may_be_milliseconds_or_a_sensor(tmp_path):
    path = write(tmp_path, wide(stamp=lambda time: f"{time},{100 + time.second * 14}", header=()))
    with pytest.raises(InputError, match=r"(?s)--columns 3,4,5.*--columns 2,3,4,5"):
        opened(path)
    text = wide(stamp=python_time, header=("time", "lux", *NAMES))
    assert opened(write(tmp_path, text)).sensors == ("lux", *NAMES)


def test_home_assistants_minimal_response_names_each_entity_once(tmp_path):
    history = [
        [{"state": str(value), "last_changed": time} for value, time in zip(row, ISO, strict=True)]
        for row in VALUES.T
    ]
    for states, name in zip(history, NAMES, strict=True):
        states[0]["entity_id"] = f"sensor.{name}"
    assert np.array_equal(table(opened(write(tmp_path, json.dumps(history)))), VALUES)
