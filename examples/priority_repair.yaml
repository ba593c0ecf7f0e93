# A failure of A interrupts the repair of B, which later resumes where it stopped.
format: 1
name: Two unlike units, with priority and a repair that resumes
parameters: {λ1: 0.2, λ2: 0.1, d1: 1, d2: 2}
clocks:
  g1: deterministic(d1)
  g2: deterministic(d2)
states:
  0: {up: true, label: both good}
  1: {up: true, busy: true, label: A in repair}
  2: {up: true, busy: true, label: B in repair}
  3: {up: false, busy: true, paused: g2, label: both failed}
transitions:
  - {from: 0, to: 1, rate: λ1}
  - {from: 0, to: 2, rate: λ2}
  - {from: 1, to: 0, clock: g1}
  - {from: 2, to: 0, clock: g2}
  - {from: 1, to: 3, rate: λ2}
  - {from: 2, to: 3, rate: λ1}
  - {from: 3, to: 2, clock: g1}
