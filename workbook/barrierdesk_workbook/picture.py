"""Draws the workbook's sheets as pictures. It needs LibreOffice and poppler's pdftoppm."""

import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

from PIL import Image, ImageChops, ImageOps

_DOTS_PER_INCH = 150
_MARGIN = 24


def draw_pages(workbook: Path) -> list[Image.Image]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _copy_values(workbook, folder / "values.xlsx")
        profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
        for command in (
            ["soffice", profile, "--headless", "--convert-to", "pdf", "values.xlsx"],
            ["pdftoppm", "-png", "-r", str(_DOTS_PER_INCH), "values.pdf", "page"],
        ):
            subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=300)
        return [_cropped(Image.open(page).convert("RGB")) for page in sorted(folder.glob("page*.png"))]


def _copy_values(workbook: Path, copy: Path) -> None:
    """Without the formulas, LibreOffice shows the cached values and needs no add-in."""
    with zipfile.ZipFile(workbook) as source, zipfile.ZipFile(copy, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if name.startswith("xl/worksheets/"):
                part = re.sub(rb"<f[ >].*?</f>", b"", part)
            target.writestr(name, part)


def _cropped(page: Image.Image) -> Image.Image:
    return ImageOps.expand(page.crop(ImageChops.invert(page).getbbox()), _MARGIN, "white")
