"""The options that say where a panel is and how to work through it."""

import glob
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Argument, Option

from xcmfm.chunked.budget import parse_size
from xcmfm.chunked.progress import QUIET_SECONDS, Progress
from xcmfm.cli import parsing
from xcmfm.errors import CMFMError, import_extra
from xcmfm.io.atomic import check_output
from xcmfm.io.joining import join_along_time
from xcmfm.io.outputs import check_format
from xcmfm.io.panels import chunked, open_variable
from xcmfm.io.tables import TABLE_SUFFIXES, attach_labels, read_table
from xcmfm.panel.chunks import CHUNK_BYTES
from xcmfm.panel.dims import Dims, find_dims
from xcmfm.result.reading import Result

_CHUNKS_PER_BUDGET = 60
_CONNECT_SECONDS = 15
_RUNNING = {"dims", "memory", "progress"}
_LOCAL_SCHEDULERS = ("threads", "synchronous")

Inputs = Annotated[
    list[Path], Argument(metavar="IN...", help="netCDF files, a Zarr store, or a table.")
]
FitPath = Annotated[Path, Argument(metavar="FIT", help="A result written by xcmfm fit.")]
Output = Annotated[Path, Option("--output", "-o", help="Where to write: .nc, .zarr or .csv.")]
OptionalOutput = Annotated[
    Path | None, Option("--output", "-o", help="Also write the numbers: .nc, .zarr or .csv.")
]


def text_option(metavar: str, meaning: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=meaning, show_default=False)


@dataclass(frozen=True)
class Source:
    var: Annotated[
        str | None, text_option("NAME", "The variable; in a table, the value column(s).")
    ] = None
    dims: Annotated[
        str | None, text_option("T,R,C", "The time, row and column dimensions.", "--dims")
    ] = None
    labels: Annotated[
        list[str] | None, text_option("DIM=FILE", "A table of groups for a dimension's labels.")
    ] = None
    group: Annotated[str | None, text_option("PATH", "The netCDF or Zarr group.")] = None
    sheet: Annotated[str | None, text_option("NAME", "The workbook's sheet.")] = None
    encoding: Annotated[str | None, text_option("NAME", "The table's encoding.")] = None
    delimiter: Annotated[str | None, text_option("CHAR", "The table's delimiter.")] = None
    decimal: Annotated[str | None, text_option("CHAR", "The table's decimal mark.")] = None
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2001.")
    ] = None
    missing_value: Annotated[
        list[str] | None, text_option("VALUE", "A value that stands for a gap.")
    ] = None
    chunks: Annotated[
        str | None, text_option("DIM=N,...", "Chunk sizes; by default, to suit the file.")
    ] = None
    memory: Annotated[str | None, text_option("SIZE", "The memory budget, such as 2GB.")] = None
    scheduler: Annotated[
        str | None, text_option("ADDRESS", "Run on this dask.distributed cluster.")
    ] = None
    progress: Annotated[
        bool | None, Option("--progress/--no-progress", help="Always or never show progress.")
    ] = None

    def check_outputs(
        self, outputs: Sequence[Path | None], inputs: Sequence[Path | None], table: bool = True
    ) -> None:
        """Refuse, before any work, outputs that would overwrite an input or each other."""
        taken = expanded([path for path in inputs if path is not None])
        taken += [Path(file) for _, file in self._label_files()]
        targets = [check_output(output, taken) for output in filter(None, outputs)]
        if len(set(targets)) < len(targets):
            raise CMFMError(f"One output would overwrite another, {str(outputs[0])!r}. Rename one.")
        for output in filter(None, outputs):
            check_format(output, table)

    def or_else(self, keywords: dict[str, Any]) -> "Source":
        """Move a model file's dims, memory and progress here, where no flag gives them."""
        stored = {name: keywords.pop(name) for name in keywords.keys() & _RUNNING}
        if isinstance(stored.get("dims"), list):
            stored["dims"] = ",".join(map(str, stored["dims"]))
        return replace(self, **{k: v for k, v in stored.items() if getattr(self, k) is None})

    def running(self, paths: Sequence[Path], panel: xr.DataArray) -> dict[str, Any]:
        """The keywords that the library's calls share."""
        return {
            "dims": self._order(paths[0], panel),
            "memory": self.memory,
            "progress": self.progress,
        }

    def _order(self, path: Path, panel: xr.DataArray) -> Dims:
        return find_dims(panel, panel.dims if is_table(path) else self._dims())

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Show the progress of a lazy write."""
        from dask.diagnostics.progress import ProgressBar

        bar = ProgressBar(minimum=0 if self.progress else QUIET_SECONDS, out=sys.stderr)
        with bar if Progress(self.progress).enabled else nullcontext():
            yield

    @contextmanager
    def opened(self, paths: Sequence[Path], result: Result | None = None) -> Iterator[xr.DataArray]:
        """The panel, with any cluster connected. A fit settles which variable and dims it has."""
        files = expanded(paths)
        parts = {str(path): self._part(path, result) for path in files}
        if len(parts) < len(files):
            raise CMFMError("An input is given twice. Give each file once.")
        panel = parts[str(files[0])]
        if len(parts) > 1:
            panel = join_along_time(parts, self._order(files[0], panel)[0])
        for dim, file in self._label_files():
            panel = attach_labels(panel, dim, file, encoding=self.encoding)
        with self.scheduled():
            yield panel

    def _dims(self) -> list[str] | None:
        return None if self.dims is None else parsing.items(self.dims)

    def _label_files(self) -> list[tuple[str, str]]:
        return parsing.assignments(self.labels or (), "--labels", "DIM=FILE")

    def _part(self, path: Path, result: Result | None) -> xr.DataArray:
        size = CHUNK_BYTES
        if self.memory is not None:
            size = min(size, parse_size(self.memory) // _CHUNKS_PER_BUDGET)
        chunks = parsing.chunk_sizes(self.chunks or "")
        if is_table(path):
            table = self._table(path)
            return chunked(table, table.dims, chunks, size) if chunks or self.scheduler else table
        data = open_variable(path, self.var, self.group, result.options.name if result else None)
        dims: Any = self._dims()
        if dims is None and result is not None:
            known = [result.input_name(dim) for dim in result.dims]
            dims = known if set(known) <= set(data.dims) else None
        data = chunked(data, dims, chunks, size)
        for text in self.missing_value or ():
            if isinstance(value := parsing.scalar(text), str):
                raise CMFMError(f"--missing-value is {text!r}; for netCDF it must be a number.")
            data = data.where(data != value)
        return data

    def _table(self, path: Path) -> xr.DataArray:
        names = parsing.items(self.var or "")
        return read_table(
            path,
            dims=self._dims(),
            value=names if len(names) > 1 else self.var,
            sheet=self.sheet,
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
            dayfirst=self.dayfirst,
            missing_values=self.missing_value or (),
        )

    @contextmanager
    def scheduled(self) -> Iterator[None]:
        if self.scheduler is None:
            yield
            return
        if self.scheduler in _LOCAL_SCHEDULERS:
            import dask

            with dask.config.set(scheduler=self.scheduler):
                yield
            return
        distributed = import_extra("distributed", "cluster", "--scheduler")
        try:
            client = distributed.Client(self.scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise CMFMError(
                f"Cannot reach a dask scheduler at {self.scheduler!r} ({error}). "
                "Expected an address such as tcp://127.0.0.1:8786."
            ) from error
        with client:
            yield


def is_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES


def expanded(paths: Sequence[Path]) -> list[Path]:
    """Patterns that the shell left alone, as their files."""
    return [
        found
        for path in paths
        for found in ([] if path.exists() else sorted(map(Path, glob.glob(str(path))))) or [path]
    ]
