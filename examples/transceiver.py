"""From 46 repair times to an availability with its interval.

The times are those of an airborne transceiver, from Chhikara and Folks, Technometrics 19(4), 1977.
"""

from pathlib import Path

import rpgt

repair = rpgt.fit(Path(__file__).with_name("transceiver_repairs.csv"))
print(repair, end="\n\n")
print(rpgt.uncertainty(rpgt.example("transceiver"), {"repair": repair}, seed=1))
