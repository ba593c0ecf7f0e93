# The first example of the textbooks. The life and the repair overlap, and both have an age.
format: 1
name: Cold standby with a Weibull life and a lognormal repair
parameters: {life: 3000, repair: 24}
clocks:
  f: weibull(shape=2, mean=life)
  g: lognormal(sigma=0.5, mean=repair)
states:
  0: {up: true, label: "one works, one waits"}
  1: {up: true, busy: true, label: "one works, one in repair"}
  2: {up: false, busy: true, label: both failed}
transitions:
  - {from: 0, to: 1, clock: f}
  - {from: 1, to: 0, clock: g}
  - {from: 1, to: 2, clock: f}
  - {from: 2, to: 1, clock: g}
