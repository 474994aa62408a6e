"""The page of a month of 7 meters at one second, and of a tenth of it: memory and file size."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.replay import LIMIT_MIB, SITE, replay, write_recording

LIMIT_KB = 1000  # small enough to mail


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30, help="of the longer recording")
    longest = parser.parse_args().days
    with TemporaryDirectory() as folder:
        site, recording, page = (Path(folder, name) for name in ("site.toml", "run.csv", "r.html"))
        site.write_text(SITE)
        for days in longest / 10, longest:
            write_recording(recording, days)
            seconds, mib = replay(site, recording, "--html", str(page))
            print(
                f"{days:g} days: {mib:.0f} MiB (limit {LIMIT_MIB}), "
                f"a page of {page.stat().st_size / 1000:.0f} kB (limit {LIMIT_KB}), "
                f"{seconds:.0f} s of CPU"
            )


if __name__ == "__main__":
    main()
