"""What a file's way of storing a variable says about its values: fills, packing, valid ranges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max", "actual_range")
_SCALING = ("scale_factor", "add_offset")
_PACKING = (*_SCALING, "_FillValue", "missing_value", "_Unsigned")
# What the netCDF library gives for a value that was never written.
DEFAULT_FILLS = {
    "i1": -127,
    "u1": 255,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def decoded(data: xr.DataArray) -> xr.DataArray:
    """Data that was opened without decoding, in which fill values would be taken for data."""
    if not any(key in data.attrs for key in _PACKING):
        return data
    alone = xr.Dataset({"values": data.variable})
    mend_packing(alone.variables["values"])
    variable = xr.decode_cf(alone, decode_times=False, decode_timedelta=False)["values"].variable
    array = xr.DataArray(variable, data.coords, name=data.name, attrs=variable.attrs)
    array.encoding = variable.encoding
    return array


def mend_packing(variable: xr.Variable) -> None:
    """Respell, in place, attributes that xarray would pass over: "True", and numbers as text."""
    attrs = dict(variable.attrs)
    if "_Unsigned" in attrs:
        attrs["_Unsigned"] = str(attrs["_Unsigned"]).lower()
    for key in (*_SCALING, "missing_value"):
        if isinstance(attrs.get(key), str) and variable.dtype.kind in "iuf":
            try:
                attrs[key] = float(attrs[key].rstrip("fF"))
            except ValueError:
                del attrs[key]
    if _is_unsigned(attrs) and variable.dtype.kind == "i" and "missing_value" in attrs:
        # xarray does this for the fill value alone.
        attrs["missing_value"] = _as_unsigned(attrs["missing_value"], variable.dtype)
    variable.attrs = attrs


def _is_unsigned(attrs: Mapping[Any, Any]) -> bool:
    return attrs.get("_Unsigned") == "true"


def _as_unsigned(numbers: Any, dtype: np.dtype[Any]) -> Any:
    return np.asarray(numbers).astype(np.int64).astype(f"u{dtype.itemsize}")[()]


def is_packed(encoding: Mapping[Any, Any]) -> bool:
    return "_Unsigned" in encoding or any(key in encoding for key in _SCALING)


def as_type(numbers: Iterable[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Those of the numbers that the type can hold."""
    if dtype.kind == "f":
        most = float(np.finfo(dtype).max)
        return np.array([number for number in numbers if abs(number) <= most], dtype)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.array([int(n) for n in numbers if low <= n <= high and n == int(n)], dtype)


class Packing:
    """How a variable was stored, as far as its encoding still tells."""

    def __init__(self, data: xr.DataArray) -> None:
        self._encoding, self._attrs, self._dtype = data.encoding, data.attrs, data.dtype
        stored = np.dtype(data.encoding.get("dtype", data.dtype))
        self._stored = stored.newbyteorder("=") if stored.kind in "iuf" else data.dtype
        self._unsigned = _is_unsigned(data.encoding) and self._stored.kind == "i"
        self.packed = is_packed(data.encoding)
        self.from_file = "dtype" in data.encoding or "source" in data.encoding
        self.in_bytes = self._stored.itemsize == 1
        self.may_be_unwritten = "dtype" in data.encoding and "_FillValue" not in data.encoding

    def unpacked(self, codes: Iterable[Any]) -> NDArray[Any]:
        """Stored numbers as xarray gives them, to the last bit."""
        if self._unsigned:  # Either spelling of a code is understood.
            codes = [c % 256**self._stored.itemsize if c < 0 else c for c in self._codes(codes)]
        raw = as_type(codes, self._code_type())
        scaling = {key: self._encoding[key] for key in _SCALING if key in self._encoding}
        if not scaling:
            return raw.astype(self._dtype)
        # The steps, and their precision, are xarray's.
        with np.errstate(over="ignore"):
            values = raw.astype(self._dtype if self._dtype.kind == "f" else np.float64)
            values *= np.ravel(scaling.get("scale_factor", 1))[0]
            values += np.ravel(scaling.get("add_offset", 0))[0]
        return values

    def _codes(self, codes: Iterable[Any]) -> list[Any]:
        return [code for code in codes if code >= np.iinfo(self._stored).min]

    def _code_type(self) -> np.dtype[Any]:
        return np.dtype(f"u{self._stored.itemsize}") if self._unsigned else self._stored

    def spellings(self, number: float) -> NDArray[Any]:
        """The values that a number in the data's own units has after a trip through the file."""
        if self._stored.kind != "f" and any(key in self._encoding for key in _SCALING):
            offset = float(np.ravel(self._encoding.get("add_offset", 0))[0])
            scale = float(np.ravel(self._encoding.get("scale_factor", 1))[0]) or 1.0
            code = np.rint((number - offset) / scale)
            return self.unpacked(as_type([code], self._code_type()).tolist())
        # Doubles are often singles that were widened.
        inexact = number != int(number) or abs(number) > 2**53
        singles = as_type([number] * inexact, np.dtype("f4")).tolist()
        return as_type([number, *singles], self._dtype)

    def default_fills(self) -> NDArray[Any]:
        """The values that mean "never written"."""
        # That of floats is no one's data, so it is a gap even where the file is forgotten.
        fills = as_type([DEFAULT_FILLS["f8"]] * (self._dtype.kind == "f"), self._dtype)
        code = DEFAULT_FILLS.get(self._stored.str[1:])
        # Read as unsigned, the fill lies in the middle of the range, among real values.
        if code is None or not self.may_be_unwritten or self._unsigned:
            return fills
        own = self.unpacked([code])
        if self.in_bytes and (valid := self.valid_range()):
            own = own[(own < valid[0]) | (own > valid[1])]  # Bytes may need every code.
        return np.union1d(fills, own)

    def valid_range(self) -> tuple[float, float] | None:
        """In the data's own units; None if there is none, or none that is made of numbers."""
        attrs = self._attrs
        if not any(key in attrs for key in RANGE_ATTRIBUTES[:3]):
            return None
        stated = np.ravel(attrs.get("valid_range", ()))
        if stated.size == 1 and stated.dtype.kind == "U":
            stated = np.array(stated[0].strip("[]() ").replace(",", " ").split())
        ends = stated if stated.size == 2 else [attrs.get("valid_min"), attrs.get("valid_max")]
        try:
            low, high = (
                default if end is None else self._bound(np.ravel(end)[0])
                for end, default in zip(ends, (-np.inf, np.inf), strict=True)
            )
        except (TypeError, ValueError, IndexError):
            return None
        if np.ravel(self._encoding.get("scale_factor", 1))[0] < 0:
            low, high = (-end if np.isinf(end) else end for end in (high, low))
        return min(low, high), max(low, high)

    def _bound(self, end: Any) -> float:
        # CF states the range in packed numbers, but floats beside integers are meant unpacked.
        in_codes = self.packed and (end.dtype.kind in "iu" or self._stored.kind == "f")
        exact = self.unpacked([end.item()]) if in_codes else as_type([float(end)], self._dtype)
        if exact.size:
            return float(exact[0])
        return float(np.copysign(np.inf, end)) if in_codes else float(end)
