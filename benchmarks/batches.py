"""How a study scales: 20 samples against 200, one job against two, and a rerun."""

import tempfile
from pathlib import Path

from timing import FLOWSKEW, cost, simulate_file

EVENTS, CHANNELS = 20_000, 8


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        files = [scratch / f"s{at}.fcs" for at in range(200)]
        for seed, file in enumerate(files):
            simulate_file(file, EVENTS, CHANNELS, seed)

        def compare(count: int):
            groups = "--case", *files[:count:2], "--control", *files[1:count:2]
            return cost(FLOWSKEW, "compare", *groups, "-o", scratch / str(count))

        compare(2)  # compiles
        few = compare(20)
        one = cost(FLOWSKEW, "fit", *files[:20], "--jobs", 1, "--threads", 1, "-o", scratch / "one")
        two = cost(FLOWSKEW, "fit", *files[:20], "--jobs", 2, "-o", scratch / "two")
        print(
            f"20 fits: one job {one.seconds:.0f} s, two {two.seconds:.0f} s, ratio "
            f"{one.seconds / two.seconds:.2f}",
            flush=True,
        )
        many, again = compare(200), compare(200)
        print(f"20 samples compared: {few.seconds:.0f} s, {few.megabytes:.0f} MB")
        print(
            f"200: {many.seconds:.0f} s ({many.seconds / few.seconds:.1f} times), "
            f"{many.megabytes:.0f} MB ({many.megabytes / few.megabytes:.2f} times)"
        )
        print(
            f"rerun of 200: {again.seconds:.1f} s, {again.seconds / many.seconds:.3f} of the "
            f"first run"
        )


if __name__ == "__main__":
    main()
