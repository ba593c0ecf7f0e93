import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import best, check, ratio, side_by_side

import rpgt

EXAMPLE = Path(__file__).parents[2] / "examples/series_with_standby.yaml"


def ring(path, count):
    size = count // 2
    lines = [
        "parameters: {λ: 0.1}",
        "states:",
        *(f"  {i}: {{up: {i % 7 > 0}}}" for i in range(size)),
        "transitions:",
    ]
    for i in range(size):
        lines.append(f"  - {{from: {i}, to: {(i + 1) % size}, rate: {i + 1}*λ}}")
        lines.append(f"  - {{from: {i}, to: {i // 2}, rate: {1 + i / size}}}")
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def run():
    compileall.compile_dir(Path(rpgt.__file__).parent, quiet=1)  # as an install does
    commands = (["-m", "rpgt", "solve", EXAMPLE], ["-c", "import networkx, numpy"])
    ours, theirs = (
        best(lambda c=c: subprocess.run([sys.executable, *c], capture_output=True, check=True), 15)[
            0
        ]
        for c in commands
    )
    check(
        f"rpgt solve: {ours:.2f} s, {ours / theirs:.2f} times importing networkx and numpy",
        ours <= 2 * theirs,
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [ring(Path(folder) / f"{count}.yaml", count) for count in (10_000, 100_000)]
        small, large = (best(lambda path=path: rpgt.load(path), 2)[0] for path in paths)
        system = rpgt.load(ring(Path(folder) / "saved.yaml", 4000))
        (saving, _), (loading, _) = side_by_side(
            lambda: rpgt.save(system, paths[0]), lambda: rpgt.load(paths[0]), rounds=5
        )
    ratio("saving 2,000 states as YAML, loading them", saving, loading, 1)
    check(
        f"load 10,000 transitions: {small:.2f} s; 100,000: {large / small:.1f} times as long",
        large < 14 * small,
    )
