"""Tries to break both promises on random problem files. Exits with 1 if it does.

The plant takes every liberty that the docs allow it. Tests have up to two rounds, and are cut off
at random and flown to rest. Free driving is judged from poses with holes in them, as a bag is.
`--kind` turns it on check-ups or on baselines, in place of files for the general planner.
"""

import argparse
import multiprocessing
from collections import Counter
from functools import partial

from support.baseline_adversary import attack_baseline
from support.checkup_adversary import attack_checkup
from support.flights import BROKEN
from support.general_adversary import attack


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    attacks = {"general": attack, "checkup": attack_checkup, "baseline": attack_baseline}
    parser.add_argument("--kind", choices=attacks, default="general")
    parser.add_argument("--files", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first file's seed")
    parser.add_argument("--trials", type=int, default=40, help="tests on each file")
    parser.add_argument("--jobs", type=int, default=2)
    arguments, total = parser.parse_args(), Counter[str]()
    seeds = range(arguments.first, arguments.first + arguments.files)
    with multiprocessing.get_context("spawn").Pool(arguments.jobs, maxtasksperchild=8) as pool:
        each = partial(attacks[arguments.kind], trials=arguments.trials)
        for seed, counts in zip(seeds, pool.imap(each, seeds), strict=True):
            total += counts
            if broken := {kind: counts[kind] for kind in BROKEN if counts[kind]}:
                total["files broken"] += 1
                print(f"File {seed}: {broken}", flush=True)
    print(", ".join(f"{kind}: {count}" for kind, count in total.most_common()))
    return int(bool(total["files broken"]))


if __name__ == "__main__":
    raise SystemExit(main())
