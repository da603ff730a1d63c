"""Rows kept and planted slips missed on real files: `python -m benchmarks.arcs [FOLDER ...]`."""

import sys
from collections import Counter, defaultdict
from itertools import product

from tests.support import DATA_DIR
from tests.support.arcs import REAL_FILES, SLIPS, kept_by_day, orbits_of, planted_slips, read_sky

LEVELLINGS = ("final", "live")
MIN_KEPT, MIN_CLEAN = 0.95, 0.99
PLANT_EVERY = 8  # tracks; each file starts at another


def main() -> None:
    kept: dict[str, dict[str, float]] = defaultdict(dict)
    slips: dict[tuple[str, tuple[int, int], bool], Counter[str]] = defaultdict(Counter)
    print("| File | Kept by day above 20°, final | Live |\n|---|---|---|")
    for name in sys.argv[1:] or REAL_FILES:
        orbits = orbits_of(DATA_DIR / name)
        for seed, path in enumerate(sorted((DATA_DIR / name).glob(REAL_FILES[name][0]))):
            site, sky = read_sky(path, orbits)
            for levelling in LEVELLINGS:
                kept[levelling][path.name] = kept_by_day(site, sky, levelling)
            shares = " | ".join(f"{kept[levelling][path.name]:.2%}" for levelling in LEVELLINGS)
            print(f"| {path.name} | {shares} |", flush=True)
            for case in product(LEVELLINGS, SLIPS, (False, True)):
                slips[case] += planted_slips(sky[seed % PLANT_EVERY :: PLANT_EVERY], *case, seed)

    print("\n| Levelling | Slip | Flagged | Planted | Cut | No step |\n|---|---|---|---|---|---|")
    missed = False
    for (levelling, cycles, flagged), counts in slips.items():
        cut, clean = counts["cut"] / counts["planted"], 1 - counts["stepped"] / counts["planted"]
        figures = f"{counts['planted']:,} | {cut:.1%} | {clean:.2%}"
        print(f"| {levelling} | {cycles} | {'yes' if flagged else 'no'} | {figures} |")
        missed |= clean < MIN_CLEAN
    for levelling, own in kept.items():
        worst = min(own, key=own.__getitem__)
        print(f"\nFewest kept, {levelling}: {worst}, {own[worst]:.2%}")
        missed |= own[worst] < MIN_KEPT
    sys.exit(missed)


if __name__ == "__main__":
    main()
