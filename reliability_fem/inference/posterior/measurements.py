"""Measurements of a model's responses from a CSV or xlsx file, one in each row."""

from pathlib import Path
from typing import Any, NamedTuple

from reliability_fem.datafiles.points import read_points
from reliability_fem.errors import InputError


class MeasurementTable(NamedTuple):
    """A file's values and their noise, where each was taken, and notes on how it was read."""

    values: tuple[float, ...]
    noise_std: Any
    points: tuple[tuple[float, ...], ...] | None
    notes: tuple[str, ...]


def read_measurements(
    path: str | Path, quantity: str | None, noise_std: Any, columns: Any, **reading: Any
) -> MeasurementTable:
    """Read the values, with their coordinates if they are of a `quantity` at points.

    A `noise_std` that is text names a column; any other is passed on as it is.
    """
    if columns is not None and not isinstance(columns, list | tuple):
        columns = [columns]
    if quantity is None and len(columns or ()) > 1:
        raise InputError(
            'Say what was measured at these coordinates, as in quantity = "pressure". For '
            "responses that the model lists itself, give only the column of the values."
        )
    extra = [noise_std] if isinstance(noise_std, str) else []
    axes = "" if quantity is None else None
    table = read_points(path, columns, axes=axes, name=quantity or "", extra=extra, **reading)
    data, file = table.values, Path(path).name
    if extra:
        data, noise_std = data[:, :-1], data[:, -1].tolist()
        for row, noise in zip(table.rows, noise_std, strict=True):
            if noise <= 0:
                raise InputError(f"{path}: row {row} has a noise of {noise:g}; it must be above 0.")
    *places, value = map(repr, table.names[: data.shape[1]])
    source = f"Read {len(data)} measurement(s) from column {value}"
    source += f", at {', '.join(places)}." if places else ", in the order of the responses."
    return MeasurementTable(
        values=tuple(data[:, -1].tolist()),
        noise_std=noise_std,
        points=tuple(map(tuple, data[:, :-1].tolist())) if places else None,
        notes=tuple(f"{file}: {note}" for note in (source, *table.notes)),
    )
