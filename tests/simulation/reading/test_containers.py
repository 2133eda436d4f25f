"""One table in each kind of file."""

import bz2
import gzip
import io
import json
import lzma
import sys
import tarfile
import zipfile

import pandas as pd
import pytest
from support import ROOT

from simulator import _readers
from simulator._readers import Options, read_trace

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")

TRACES = ROOT / "traces"
SEPARATORS = {"jobs.csv": ",", "helios.csv": ",", "alibaba.csv": ",", "sacct.txt": "|"}


def zipped(data, names=("logs/", "logs/jobs.csv", "__MACOSX/logs/._jobs.csv")):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, b"" if name.endswith("/") else data)
    return packed.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("jobs.csv")
        entry.size = len(data)
        archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for cells in rows:
            sheet.append(cells)
    book.save(packed := io.BytesIO())
    return packed.getvalue()


def typed(name):
    """With numbers, dates and empty cells as such."""
    table = pd.read_csv(TRACES / name, sep=SEPARATORS[name], dtype={"JobID": str})
    dated = [column for column in table if column in ("Submit", "submit_time", "start_time", "end_time")]
    return table.assign(**{column: pd.to_datetime(table[column]) for column in dated})


def facts(path, **options):
    trace = read_trace(path, Options(**options))
    return trace.jobs.to_csv(), trace.left_out, trace.format


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "tar.gz": tarred,
    "gzip in zip": lambda data: zipped(gzip.compress(data)),
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("name", ["jobs.csv", "sacct.txt", "philly.json", "gavel.trace"])
def test_packed(write, name, packer):
    assert facts(write(PACKERS[packer]((TRACES / name).read_bytes()))) == facts(TRACES / name)


@pytest.mark.parametrize("name", SEPARATORS)
def test_as_a_workbook_and_as_parquet(tmp_path, name):
    typed(name).to_excel(tmp_path / "table.xlsx", index=False)
    typed(name).to_parquet(tmp_path / "table.parquet")
    assert facts(tmp_path / "table.xlsx") == facts(tmp_path / "table.parquet") == facts(TRACES / name)


def test_cells_of_every_kind(write, tmp_path):
    table = pd.DataFrame({"gpus": [1.0, 2.0], "runtime": pd.to_timedelta(["30h", "90.5s"]), "user": ["a,\nb", None]})
    table["submit"] = pd.to_datetime(["2025-03-01 10:00", "2025-03-02 00:00"])
    table.assign(tags=[["x"], []]).set_axis([5, 3]).to_parquet(tmp_path / "table")
    for path in (
        tmp_path / "table",
        write(workbook(jobs=[list(table), *table.astype(object).fillna("").to_numpy().tolist()])),
    ):
        jobs = read_trace(path).jobs[["workers", "duration_s", "user", "arrival_s", "line"]]
        assert jobs.to_numpy().tolist() == [[1, 108000, "a, b", 0, 2], [2, 90.5, "", 50400, 3]]


def test_of_several_sheets_the_first_is_read_and_a_flag_chooses(write, refusal):
    lines = [[line] for line in (TRACES / "sacct.txt").read_text().splitlines()]
    path = write(workbook(Empty=[], March=[["Our jobs"], [], ["gpus", "hours"], [4, 2]], April=lines))
    trace = read_trace(path)
    assert (trace.jobs.workers.tolist(), trace.jobs.line.tolist()) == ([4], [4])
    assert "the sheet 'March' was read; --sheet chooses another of April" in trace.notes[0]
    assert facts(path, sheet="april") == facts(TRACES / "sacct.txt")
    assert "has no sheet 'May', only Empty, March, April" in refusal("--trace", path, "--sheet", "May")


def test_a_first_sheet_that_is_no_table_is_refused_with_the_names_of_the_others(write, refusal):
    path = write(workbook(Notes=[["Exported for the review"]], Jobs=[["gpus", "hours"], [4, 2]]))
    assert "the sheet 'Notes' was read; --sheet chooses another of Jobs" in refusal("--trace", path)


def test_ids_that_a_spreadsheet_gave_a_decimal_point_change_no_result(cli, write):
    def completion(suffix):
        table = "job_id,workers,duration_s\n" + "".join(f"{job}{suffix},1,3600\n" for job in range(101, 121))
        return json.loads(cli("--trace", write(table), "--gpus", "2:2:2", "--json").out)["mean_jct_s"]

    assert completion(".0") == completion("") != completion(".1")


@pytest.mark.parametrize(
    ("servers", "refused"),
    [
        ("- {gpu_type: v100, gpus: 4}\xa0# c", "line 2: not valid YAML: "),
        ("- gpu_type: v100\n  gpus: 4\xa0# c", "line 3, servers[0].gpus: must be a number above 0, not '4\\xa0# c'"),
    ],
)
def test_yaml_that_a_no_break_space_breaks_is_refused_with_its_line(write, refusal, servers, refused):
    assert refused in refusal("--jobs", 4, "--cluster", write(f"servers:\n{servers}\n"))


@pytest.mark.parametrize("fence", ["```", "~~~"])
@pytest.mark.parametrize(("prose", "line"), [("", 1), ("Save this as a file\n", 2)])
def test_a_code_fence_that_was_copied_with_the_yaml_is_named(write, refusal, fence, prose, line):
    text = f"{prose}{fence}yaml\nservers:\n  - {{gpu_type: v100, gpus: 4}}\n{fence}\n"
    message = refusal("--jobs", 4, "--cluster", write(text))
    assert f"line {line}: not valid YAML: remove the lines of {fence}" in message


def test_a_pipe_is_read_once_for_all_runs_of_a_sweep(cli, monkeypatch, tmp_path):
    def run(*arguments, data=lzma.compress((TRACES / "jobs.csv").read_bytes())):  # noqa: B008
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return json.loads(cli(*arguments, "--gpus", "8:4:4", "--json").out)

    piped, from_file = run("--trace", "-"), run("--trace", TRACES / "jobs.csv")
    assert (piped["source"], piped["mean_jct_s"]) == ("standard input", from_file["mean_jct_s"])
    runs = run("sweep", "--trace", "-", "--allocate-only", "--policy", "exact", "--processes", 1, "--out", tmp_path)[
        "runs"
    ]
    assert [each["jobs"] for each in runs] == [6, 6, 6]


def as_parquet(table):
    table.to_parquet(packed := io.BytesIO())
    return packed.getvalue()


LARGE = {
    **{name: lambda pack=pack: pack(b"0" * (1 << 22)) for name, pack in PACKERS.items()},
    "workbook": lambda: workbook(jobs=[[f"{row} " * 3000, 1] for row in range(200)]),
    "workbook that repeats a text": lambda: workbook(jobs=[["x" * 30_000, 1]] * 200),
    "Parquet that repeats a text": lambda: as_parquet(pd.DataFrame({"name": ["x" * 30_000] * 200})),
    "Parquet that repeats a number": lambda: as_parquet(pd.DataFrame({"gpus": [1] * 2_000_000})),
}


@pytest.mark.parametrize("kind", LARGE)
def test_nothing_passes_the_limit_on_size(refusal, write, monkeypatch, kind):
    monkeypatch.setattr(_readers, "MOST_BYTES", 1 << 20)
    path = write(LARGE[kind]())
    assert path.stat().st_size < 1 << 20
    assert "holds more than 1 MiB" in refusal("--trace", path)


JOBS = b"gpus,duration\n" + b"".join(b"1,%d\n" % (row * row) for row in range(500))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        *((pack(JOBS)[:300], "data is damaged, cut short or locked") for pack in PACKERS.values()),
        (zipped(JOBS, ["a.csv", "b.csv"]), "must hold one file, but holds a.csv, b.csv"),
        (zipped(JOBS, ["[Content_Types].xml"]), "is damaged, or is no Excel workbook"),
        (b"PAR1\0" + JOBS, "is damaged, or is no Parquet file"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (b"\x28\xb5\x2f\xfd", "zstd -dc"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage(refusal, write, data, message):
    assert message in refusal("--trace", write(data))


@pytest.mark.parametrize(("module", "extra"), [("openpyxl", "excel"), ("pyarrow.parquet", "parquet")])
def test_a_missing_extra_is_named(refusal, write, monkeypatch, module, extra):
    path = write(workbook(jobs=[["gpus"]]) if extra == "excel" else as_parquet(pd.DataFrame({"gpus": [1]})))
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in refusal("--trace", path)
