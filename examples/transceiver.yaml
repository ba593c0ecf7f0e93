# Fit the repair to transceiver_repairs.csv. The failure rate is made up for this example.
format: 1
name: Two transceivers, one in cold standby
parameters: {λ: 0.01}
clocks:
  repair: inverse_gaussian(mean=3.6, shape=1.66)
states:
  0: {up: true, label: both good}
  1: {up: true, busy: true, label: one in repair}
  2: {up: false, busy: true, label: both failed}
transitions:
  - {from: 0, to: 1, rate: λ}
  - {from: 1, to: 0, clock: repair}
  - {from: 1, to: 2, rate: λ}
  - {from: 2, to: 1, clock: repair}
