"""A DataFrame is read like the same table in a file."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import simulator
from simulator._readers import Options, read_trace
from soroush_cs import InputError

TRACES = ROOT / "traces"
SAVED = {
    "sacct.txt": {"sep": "|"},
    "helios.csv": {},
    "acme.csv": {},
    "alibaba.csv": {},
    "jobs.csv": {},
    "gavel.trace": {"sep": "\t", "header": None},
    "gavel-7.trace": {"sep": "\t", "header": None},
}


def with_dates(frame):
    """Words such as Unknown become NaT."""
    dated = [name for name in frame if frame[name].astype(str).str.match(r"\d{4}-\d\d-").any()]
    return frame.assign(**{name: pd.to_datetime(frame[name], errors="coerce", format="ISO8601") for name in dated})


FORMS = {
    "as read": lambda frame: frame,
    "datetimes": with_dates,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: with_dates(frame).convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda frame: with_dates(frame).astype("category"),
    "objects": lambda frame: with_dates(frame).astype(object),
    "one label for all rows": lambda frame: frame.set_axis(["x"] * len(frame)),
    "a column as the index": lambda frame: frame.set_index(frame.columns[0]),
    "two as the index": lambda frame: frame.set_index(list(frame.columns[:2])),
    "an index that is a column too": lambda frame: frame.set_index(frame.columns[1], drop=False),
}


def facts(source, **options):
    trace = read_trace(source, Options(**options))
    return trace.jobs.drop(columns="line").to_csv(), trace.left_out, trace.format, trace.origin_s, trace.is_utc


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SAVED)
def test_each_format_in_each_form(name, form):
    frame = FORMS[form](pd.read_csv(TRACES / name, **SAVED[name]))
    before = frame.copy()
    assert facts(frame) == facts(TRACES / name)
    pd.testing.assert_frame_equal(frame, before)


def test_a_replay_of_it_is_that_of_its_file():
    path, flags = TRACES / "helios.csv", {"gpus": "8:4:4"}
    runs = [simulator.simulate(trace=trace, **flags) for trace in (path, pd.read_csv(path))]
    pd.testing.assert_frame_equal(runs[0].jobs, runs[1].jobs.reset_index(drop=True), check_exact=True)


def test_numbers_keep_every_digit():
    seconds = [0.1 + 0.2, 1.234, 1e-7, 12345678.901234567]
    boxed = pd.Series(list(map(np.float64, seconds)), dtype=object)
    ids = pd.array([2**62 + 1, 2, 3, None], "Int64")
    jobs = read_trace(pd.DataFrame({"id": ids, "gpus": 1.0, "duration_s": seconds, "priority": boxed})).jobs
    assert (jobs.duration_s.tolist(), jobs.priority.tolist()) == (seconds, seconds)
    assert jobs.job_id.tolist()[:2] == [str(2**62 + 1), "2"]


def test_timedeltas_are_lengths_whatever_unit_the_name_has():
    lengths = pd.to_timedelta(["0s", "119.9999999s", "3 days 4h 0.5s"])
    trace = read_trace(pd.DataFrame({"arrival": lengths, "gpus": 1, "duration_h": lengths}))
    assert trace.jobs.duration_s.tolist() == pytest.approx([0, 120, 273600.5])
    assert trace.jobs.arrival_s.tolist() == pytest.approx([0, 120, 273600.5])


def test_times_with_a_zone_span_a_change_of_the_clocks():
    submit = pd.to_datetime(["2025-03-30 01:00", "2025-03-30 04:00"]).tz_localize("Europe/Berlin")
    assert read_trace(pd.DataFrame({"submit": submit, "gpus": 1, "hours": 1})).jobs.arrival_s.tolist() == [0, 7200]


def test_columns_are_mapped_by_any_label_and_odd_cells_stay_in_their_rows():
    frame = pd.DataFrame({"tags": [[], {"a": 1}], "GPUs, total": [1, 2], 7: 2, "user": ['a,"b"\nc', "d"], "prio": 5})
    columns = {"workers": "GPUs, total", "duration_h": 7, "priority": None}
    jobs = simulator.simulate(trace=frame, columns=columns, gpus="4:0:0").jobs
    assert jobs[["user", "workers", "priority"]].to_numpy().tolist() == [['a,"b" c', 1, 1], ["d", 2, 1]]
    assert jobs.jct_s.tolist() == pytest.approx([7200, 7200])


@pytest.mark.parametrize(
    ("index", "row"), [(None, "row 2"), (list("abc"), "row c"), ([7, 5, 7], "row 7 (position 2)"), ([9, 8, 1], "row 1")]
)
def test_a_bad_cell_is_named_by_its_row_and_column(index, row):
    frame = pd.DataFrame({"GPUs": [1, None, -2], "hours": [1, None, 1], "user": ["a\nb", None, "c"]}, index)
    with pytest.raises(InputError) as raised:
        read_trace(frame)
    assert str(raised.value) == f"trace (DataFrame), {row}, GPUs: must be a whole number of at least 0; found '-2'"


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame(), "is empty"),
        (pd.DataFrame(columns=["gpus", "hours"]), "holds no GPU job"),
        (pd.DataFrame({"gpus": [1], "took": [2]}), "no column gives the duration"),
    ],
)
def test_a_table_that_is_no_trace_is_refused_without_a_row(frame, message):
    with pytest.raises(InputError, match=rf"^trace \(DataFrame\): {message}"):
        read_trace(frame)
