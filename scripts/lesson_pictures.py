"""Run the commands of docs/first-hour.md, and store the pictures that they make in docs/lesson."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

lesson = (ROOT / "docs/first-hour.md").read_text()
commands = "".join(re.findall(r"^```sh\n(.*?)^```", lesson, re.MULTILINE | re.DOTALL))
with tempfile.TemporaryDirectory() as folder:
    for name in ("scripts", "examples", ".venv"):
        Path(folder, name).symlink_to(ROOT / name)
    subprocess.run(["bash", "-e", "-c", commands], cwd=folder, check=True)
    for picture in re.findall(r"\]\((lesson/\w+\.png)\)", lesson):
        shutil.copy(Path(folder, picture), ROOT / "docs" / picture)
