"""Check a range of seeds: `PYTHONPATH=tests python -m generated 0:1000`."""

import argparse
import contextlib
import sys
import tempfile
import time
import traceback
from collections import Counter, defaultdict
from pathlib import Path

from generated.checking import check, two_workers
from generated.experiments import draw_case
from generated.properties import ALWAYS, IN_TURN, PROPERTIES, names_for
from generated.trial import Trial


def seed_range(text):
    start, _, stop = text.partition(":")
    return range(int(start), int(stop or int(start) + 1))


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m generated", description=__doc__)
    parser.add_argument("seeds", type=seed_range, help="one seed, or START:STOP without STOP")
    parser.add_argument(
        "properties",
        nargs="*",
        help=f"`all` (but workers), or some of {list(PROPERTIES)}",
    )
    parser.add_argument("--verbose", action="store_true", help="describe each failure in full")
    arguments = parser.parse_args()
    if unknown := set(arguments.properties) - {"all", *PROPERTIES}:
        parser.error(f"no such property: {', '.join(unknown)}")
    if "all" in arguments.properties:
        arguments.properties.remove("all")
        arguments.properties += [each.__name__ for each in (*ALWAYS, *IN_TURN)]
    return arguments


def failures_of(seed, names, client, is_verbose):
    """Print each failure, and return the names of the properties that failed."""
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(draw_case(seed), folder)
        for name in names:
            try:
                check(trial, seed, name, client)
            except Exception as error:
                failed.append(name)
                first_line = str(error).partition("\n")[0][:240]
                print(f"seed {seed}, {name}: {type(error).__name__}: {first_line}", flush=True)
                if is_verbose:
                    traceback.print_exc(file=sys.stdout)
    return failed


def main():
    arguments, started = parse_arguments(), time.process_time()
    is_verbose = arguments.verbose or len(arguments.seeds) == 1
    checked, failed = Counter(), defaultdict(list)
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        client = None
        if "workers" in arguments.properties:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            client = stack.enter_context(two_workers(folder))
        for seed in arguments.seeds:
            names = arguments.properties or names_for(seed)
            for name in failures_of(seed, names, client, is_verbose):
                failed[name].append(seed)
            checked.update(names)

    print(f"\n{'property':22}{'checked':>8}{'failed':>8}  seeds")
    for name in filter(checked.get, PROPERTIES):
        print(f"{name:22}{checked[name]:8}{len(failed[name]):8} ", *failed[name])
    seeds = set().union(*failed.values())
    print(f"{len(seeds)} seeds failed, in {time.process_time() - started:.0f} s of this process")
    return 1 if seeds else 0


if __name__ == "__main__":
    sys.exit(main())
