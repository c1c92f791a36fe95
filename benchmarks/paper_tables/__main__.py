"""Print our figures beside the references, then a summary of each table."""

import argparse

import numpy as np
import pandas as pd

from . import compare, designs


def main() -> None:
    """Run the chosen tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper_tables")
    parser.add_argument(
        "tables", nargs="*", help="prefixes such as liu2012 or qi2016-4 (default: all)"
    )
    parser.add_argument("--replications", type=int, help="instead of each design's own number")
    parser.add_argument("--output", help="a CSV file for every cell")
    options = parser.parse_args()
    chosen = [d for d in designs() if d["table"].startswith(tuple(options.tables) or "")]
    if not chosen:
        parser.error(f"the tables are {sorted({d['table'] for d in designs()})}")
    parts = []
    for design in chosen:
        parts.append(compare(design, options.replications))
        print(
            f"\n{design['table']}: n = {design['n']}, {design.get('generator', 'truth')} "
            f"{design['truth']}"
        )
        print(
            parts[-1].iloc[:, 3:].to_string(index=False, float_format="{:.5f}".format), flush=True
        )
        if options.output:
            pd.concat(parts).to_csv(options.output, index=False)
    cells = pd.concat(parts)
    summary = (
        cells.assign(gap=cells["gap"].abs().replace(np.inf, np.nan))
        .groupby("table", sort=False)
        .agg(
            cells=("ours", "size"),
            infinite=("ours", lambda ours: np.isinf(ours).sum()),
            gaps_over_4=("gap", lambda gap: (gap > 4).sum()),
            largest_gap=("gap", "max"),
            worst_failure_rate=("failure_rate", "max"),
        )
    )
    print(f"\n{summary.to_string()}")


if __name__ == "__main__":
    main()
