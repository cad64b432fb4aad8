"""The option that writes a figure to a file."""

from pathlib import Path
from typing import Annotated, Any

from xcmfm.cli.source import text_option
from xcmfm.errors import CMFMError, import_extra
from xcmfm.io.atomic import replacing

Picture = Annotated[Path | None, text_option("OUT.png", "Draw it: .png, .svg or .pdf.")]


def check_picture(path: Path | None) -> None:
    if path is not None:
        import_extra("matplotlib", "plot", "--plot")
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise CMFMError(f"--plot is {str(path)!r}; expected a .png, .svg or .pdf file.")


def save_picture(figure: Any, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix.lower()[1:], dpi=150)
