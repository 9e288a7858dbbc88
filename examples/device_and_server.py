"""Devices that send one private report each, and a server that never sees their values.

python examples/device_and_server.py FOLDER
"""

import random
import subprocess
import sys
from pathlib import Path

from trilemma.schemes import Protocol  # all that a device needs; it imports no Beam

THEMES = {"light": 5, "dark": 4, "contrast": 1}


def server(folder: Path, command: str) -> None:
    program = [sys.executable, "-m", "trilemma.pipelines"]
    subprocess.run([*program, *command.split()], cwd=folder, check=True)


def device(protocol_json: str, theme: str) -> str:
    """Keep the line and send it again on a retry. A new report would spend ε again."""
    return Protocol.from_json(protocol_json).report(theme)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "themes.txt").write_text("\n".join(THEMES))
    server(
        folder,
        "plan frequency --domain themes.txt --epsilon 3 --users 3000 --output protocol.json "
        "--overwrite",
    )

    published = (folder / "protocol.json").read_text(encoding="utf-8")
    themes = random.Random(0).choices(list(THEMES), list(THEMES.values()), k=3000)
    (folder / "received.jsonl").write_text(
        "".join(device(published, theme) + "\n" for theme in themes)
    )

    server(folder, "aggregate received.jsonl --protocol protocol.json")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
