"""`uhmc check` on the valid and invalid programs of a checkout of stan-dev/stanc3.

It prints each program that is judged otherwise than its folder says, and then the counts.
"""

import argparse
import subprocess
from pathlib import Path

BAD_INPUT = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--uhmc", default="target/release/uhmc")
    options = parser.parse_args()
    root, counts = options.checkout / "test/integration", []
    for folder, wanted in (("good", 0), ("bad", BAD_INPUT)):
        programs, right = sorted((root / folder).rglob("*.stan")), 0
        for program in programs:
            words = [
                options.uhmc,
                "check",
                program,
                "--include-path",
                root / "included",
            ]
            done = subprocess.run(
                words, capture_output=True, text=True, timeout=600, check=False
            )
            if done.returncode not in (0, BAD_INPUT):
                raise SystemExit(f"{program}: {done.stderr}")
            right += done.returncode == wanted
            if done.returncode != wanted:
                cause = done.stderr.partition("\n")[0].partition(", line ")[2]
                print(f"{program.relative_to(root)}: {cause or 'accepted'}")
        counts.append(
            f"{folder}: {right} of {len(programs)} {'refused' if wanted else 'accepted'}"
        )
    print(*counts, sep="\n")


if __name__ == "__main__":
    main()
