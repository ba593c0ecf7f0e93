# A plant: the units are described, and rpgt makes the diagram. Times are in hours.
format: 1
name: A pumping station
parameters: {λ: 0.002, pumps: 2}
units:
  filter: {failure: 0.0005, repair: 1/4, crew: fitter}
  pump: {count: pumps, standby: cold, failure: λ, repair: "weibull(shape=2, mean=12)", crew: fitter}
crews:
  fitter: {repairmen: 1, discipline: priority}
while_down: stop
profit: 400*availability - 50*busy_fitter - 900*failures_pump - 0.5*pumps
