format: 1
name: A bridge of five lines with two repairmen and Weibull repairs
units:
  A: {failure: 0.01, repair: "weibull(shape=1.5, mean=1/0.2)", crew: line}
  B: {failure: 0.02, repair: "weibull(shape=1.5, mean=1/0.25)", crew: line}
  C: {failure: 0.015, repair: "weibull(shape=1.5, mean=1/0.1)", crew: line}
  D: {failure: 0.01, repair: "weibull(shape=1.5, mean=1/0.125)", crew: line}
  E: {failure: 0.03, repair: "weibull(shape=1.5, mean=1/0.5)", crew: line}
crews:
  line: {repairmen: 2}
blocks:
  supply: {from: source, to: town, links: {A: [source, x], B: [source, y], C: [x, town], D: [y, town], E: [x, y]}}
up: supply
while_down: run
