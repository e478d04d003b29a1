"""Run the code in pages of the manual, and put its real output and pictures into them.

    python examples/refresh_manual.py README.md docs/*.md docs/tutorials/*.md

A text block that directly follows a Python block is that block's output. A picture that a page shows from
docs/pictures is replaced if its code saves one of that name. The picture of the report needs Chromium.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(```python\n(.*?)```)(\n\n```text\n.*?```)?", re.DOTALL)


def run(page, folder):
    """The page with today's output. It runs in `folder`, which stands for the root of a clone."""
    shutil.copytree(ROOT / "examples" / "data", folder / "examples" / "data")
    scope = {"__name__": "manual"}

    def with_output(block):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(block[2], scope)
        return block[1] + f"\n\n```text\n{output.getvalue()}```" * bool(block[3])

    with contextlib.chdir(folder), patch.object(sys, "path", [*sys.path, str(ROOT)]):
        return BLOCK.sub(with_output, page.read_text(encoding="utf-8"))


def photograph(report):
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={report.parent / 'profile'}", "--window-size=960,900"]
    command = ["chromium", *flags, f"--screenshot={report.with_suffix('.png')}", report.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


if __name__ == "__main__":
    for page in (Path(name).resolve() for name in sys.argv[1:]):
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(text := run(page, Path(folder)), encoding="utf-8")
            if "pictures/report.png" in text:
                photograph(Path(folder) / "report.html")
            for name in re.findall(r"pictures/([\w-]+\.png)", text):
                if (picture := Path(folder) / name).exists():
                    shutil.copy(picture, ROOT / "docs" / "pictures" / name)
