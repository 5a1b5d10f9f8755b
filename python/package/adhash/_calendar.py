"""Dates and times in years that Python, pandas or Arrow cannot show, as history and geology have them."""

import datetime
from typing import TYPE_CHECKING

from adhash.errors import warn

if TYPE_CHECKING:
    import pyarrow

EPOCH = datetime.datetime.fromisoformat("1970-01-01T00:00:00")
MICROSECOND = datetime.timedelta(microseconds=1)
# The calendar repeats after 400 years, which have this many days.
ERA = datetime.timedelta(days=146_097)


def _microseconds(column: "pyarrow.ChunkedArray") -> "pyarrow.ChunkedArray":
    return column.cast("timestamp[us]").cast("int64")


def without_ancient_zones(table: "pyarrow.Table") -> "pyarrow.Table":
    """pandas cannot show a time with a zone outside of Python's years, so a column that has one loses its zone."""
    import pyarrow
    import pyarrow.compute

    for at, field in enumerate(table.schema):
        if pyarrow.types.is_timestamp(field.type) and field.type.tz:
            ends = pyarrow.compute.min_max(_microseconds(table[at])).as_py().values()
            if any(not 1 <= _year_and_rest(end)[0] <= datetime.MAXYEAR for end in ends if end is not None):
                warn(f"?{field.name} is in UTC with no time zone, since it has a year outside of 1 to 9999", None)
                table = table.set_column(at, field.name, table[at].cast(pyarrow.timestamp(field.type.unit)))
    return table


def _year_and_rest(microseconds: int) -> tuple[int, str]:
    eras, rest = divmod(microseconds, ERA // MICROSECOND)
    time = EPOCH + rest * MICROSECOND
    return time.year + 400 * eras, time.isoformat(" ")[4:]


def texts(column: "pyarrow.ChunkedArray") -> list[str | None]:
    """Dates or times for people to read. Arrow's own text has a wrong year beyond 32,767."""
    import pyarrow

    def written(microseconds: int) -> str:
        year, rest = _year_and_rest(microseconds)
        end = rest[:6] if is_date else rest + ("Z" if column.type.tz else "")
        return f"{'-' if year < 0 else ''}{abs(year):04}{end}"

    is_date = pyarrow.types.is_date(column.type)
    if is_date:
        days = column.cast("int32").to_pylist()
        return [None if day is None else written(day * 86_400_000_000) for day in days]
    return [None if cell is None else written(cell) for cell in _microseconds(column).to_pylist()]
