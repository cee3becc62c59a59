"""--destripe beside algotom's remove_all_stripe, by the error of the image against closed forms.

Nothing is timed. Each scan has fine, wide and dead stripes; see striped_scans.py.
"""

import numpy as np
from measure import row, table
from striped_scans import KINDS, striped_scan

import sysmat

# Its own defaults, and two settings that suit narrower detectors. Each scan takes its best.
SETTINGS = [{}, {"la_size": 31, "sm_size": 11}, {"snr": 1.5, "la_size": 51, "sm_size": 5}]


def errors_of(seed, remove_all_stripe):
    """Each is over the error of the same scan without stripes."""
    scan = striped_scan(seed)
    matrix = sysmat.generate(**scan.geometry)

    def error(lines, **flags):
        return scan.error(sysmat.solve(matrix, lines.astype("f4"), algorithm="fbp", **flags))

    def theirs(lines, settings):
        try:
            return error(-np.log(remove_all_stripe(np.exp(-lines), **settings).clip(1e-9)))
        except ValueError:  # it refuses data with little noise, which then stay as they are
            return error(lines)

    errors = [error(scan.striped), error(scan.striped, destripe=True)]
    by_setting = [theirs(scan.striped, settings) for settings in SETTINGS]
    errors += [by_setting[0], min(by_setting)]
    errors += [error(scan.clean, destripe=True), theirs(scan.clean, {})]
    return np.array(errors) / error(scan.clean)


def run(_bench, seeds=range(6000, 6036)):
    try:
        from algotom.prep.removal import remove_all_stripe
    except ImportError as error:
        print(f"algotom is not installed: {error}")
        return
    errors = np.array([errors_of(seed, remove_all_stripe) for seed in seeds])
    columns = ["with stripes", "`--destripe`", "algotom", "algotom at its best"]
    columns += ["no stripes: `--destripe`", "no stripes: algotom"]
    table("The image's rms error, over that with no stripes and no filter", "object", *columns)
    kinds = np.array(seeds) % len(KINDS)
    for index, kind in enumerate(KINDS):
        row(kind, *map(float, np.median(errors[kinds == index], 0)))
    row("median of all", *map(float, np.median(errors, 0)))
    row("worst of all", *map(float, errors.max(0)))
    wins = [int(np.sum(errors[:, 1] < errors[:, column])) for column in (2, 3)]
    print(
        f"\nOf {len(errors)} scans, `--destripe` is better in {wins[0]}, and in {wins[1]}", end=" "
    )
    print("where algotom takes its best setting.")
