"""python tests/benchmarks [PART...], of sweeps, simulation, clocks, transient, estimation,
formulas, reports, large, plants, units, rare, decisions, workbench, sizes, startup and limits.

Each figure is a ratio to a peer, measured in the same run. A missed target gives exit status 1.
"""

import importlib
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))
PARTS = (
    "sweeps",
    "simulation",
    "clocks",
    "transient",
    "estimation",
    "formulas",
    "reports",
    "large",
    "plants",
    "units",
    "rare",
    "decisions",
    "workbench",
    "sizes",
    "startup",
    "limits",
)

if __name__ == "__main__":
    import timing

    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}")
        importlib.import_module(f"bench_{part}").run()
    sys.exit(bool(timing.missed))
