import io
from contextlib import redirect_stdout

import pytest

from geocal._support.report import Report, Table

REPORT = Report.of("Matérn, κ = 1", Table(("median φ", "kg/m³"), [("±2°", "3 × 4")]), "5 km² ≥ 1")


def stream(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp850"])
def test_our_own_signs_fit_any_western_file(encoding):
    stream(encoding).write(REPORT)
    assert REPORT.splitlines() == [
        "Matérn, kappa = 1",
        "",
        "median phi  kg/m^3",
        "±2°          3 x 4",
        "",
        "5 km² >= 1",
    ]
    assert "κ = 1" in REPORT._repr_html_()


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("utf-8", "Θήρα ±2 m²"), ("cp1253", "Θήρα ±2 m²"), ("ascii", r"\u03b1 +/-2 m^2")],
)
def test_labels_are_escaped_only_where_they_cannot_print(encoding, expected):
    report = Report.of("Θήρα ±2 m²")
    with redirect_stdout(stream(encoding)) as out:
        print(report, f"{report}", repr(report))
    assert out.buffer.getvalue().decode(encoding).count(expected) == 3
