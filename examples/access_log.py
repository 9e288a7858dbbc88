"""Which pages do visitors read? A histogram from rotated nginx logs, with one report per address.

It writes a made-up log in which one crawler makes most of the requests, and runs the job twice.
By row, the crawler's page wins. By user, the crawler counts once, like everyone else.

    python examples/access_log.py FOLDER
"""

import gzip
import random
import subprocess
import sys
from pathlib import Path

PAGES = {"/": 5, "/pricing": 3, "/docs": 2, "/robots.txt": 0}
LINE = '{} - - [01/Mar/2026:10:00:00 +0000] "GET {}?ref=1 HTTP/1.1" 200 512 "-" "Mozilla/5.0"\n'


def write_logs(folder: Path) -> None:
    draw = random.Random(0)
    lines = [LINE.format("2001:db8::bad", "/robots.txt")] * 90_000
    for visitor in range(20_000):
        pages = draw.choices(list(PAGES), list(PAGES.values()), k=draw.randint(1, 5))
        lines += [LINE.format(f"2001:db8:1::{visitor:x}", page) for page in pages]
    draw.shuffle(lines)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "access.log").write_text("".join(lines[:50_000]))
    (folder / "access.log.2.gz").write_bytes(gzip.compress("".join(lines[50_000:]).encode()))


def main(folder: Path) -> None:
    write_logs(folder / "logs")
    # The domain comes from the site's map, which is public, and never from the logs.
    (folder / "pages.txt").write_text("\n".join(PAGES))
    command = "frequency logs --column path --domain pages.txt --epsilon 2"
    for flags in (command, f"{command} --user-column ip"):
        print("\n$ trilemma", flags, flush=True)
        program = [sys.executable, "-m", "trilemma.pipelines"]
        subprocess.run([*program, *flags.split()], cwd=folder, check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
