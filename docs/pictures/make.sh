#!/usr/bin/env bash
# Makes the manual's pictures, with rpgt, its Python, pdftoppm and Chromium on the path.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

model_on() { sed -n '/^```yaml/,/^```$/{/^```$/q;/^```/!p}' "$here/../$1"; }
model_on tutorial.md | sed 's/g(t): general/g(t): μe^{-μt}/' >pumps.yaml
model_on tutorial-plants.md >station.yaml
model_on how-to-papers.md >published.yaml

rpgt draw pumps.yaml --direction LR -o "$here/pumps.svg"
rpgt draw station.yaml --direction LR -o "$here/station.svg"
rpgt draw published.yaml -o "$here/published.svg"
rpgt sweep pumps.yaml λ=0.05:0.5:10 μ=1,2,4 -m availability --plot "$here/availability.svg"
PYTHONPATH="$here/../../tests" python - "$here/workbench.png" <<'END'
import sys
from browsing import chromium, workbench

with workbench("pumps.yaml") as server, chromium() as browser:
    page = browser.new_page(viewport={"width": 1180, "height": 560}, device_scale_factor=1.25)
    page.goto(server.address)
    page.wait_for_selector("#measures table")
    page.screenshot(path=sys.argv[1])
END
rpgt report pumps.yaml -o paper.pdf
pdftoppm -png -gray -r 90 -f 3 -singlefile paper.pdf "$here/paper"
