"""Prints a result on the sample data beside the true cumulants: python show_truth.py RESULT.json TRUTH.json"""

import json
import sys
from pathlib import Path

from effcorr import Result


def main() -> None:
    result = Result.load(sys.argv[1])
    truth = json.loads(Path(sys.argv[2]).read_text())["inclusive"]["net"]
    observable = result.rows[0].observable
    print(f"\n{observable:<12}{'true':>9}{'corrected':>22}{'pull':>7}{'uncorrected':>22}{'pull':>8}")
    for row in result.select(observable=observable):
        if (true := truth.get(row.quantity)) is not None:
            corrected = f"{row.value:.3f} +- {row.stat:.3f}"
            raw = f"{row.uncorrected:.3f} +- {row.uncorrected_stat:.3f}"
            pull, raw_pull = (row.value - true) / row.stat, (row.uncorrected - true) / row.uncorrected_stat
            print(f"{row.quantity:<12}{true:>9.3f}{corrected:>22}{pull:>7.1f}{raw:>22}{raw_pull:>8.1f}")


if __name__ == "__main__":
    main()
