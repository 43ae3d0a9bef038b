# Kaons fly 3.7 m to a timing wall. The stage is in time_of_flight.py, beside this file.
events: 1e5
rng: {seed: 1}
parameters:
  mass: 493.677 * MeV

pipeline:
  - type: generate
    density: p^2 * exp(-p / 0.4)
    variables:
      p: {range: [0.3, 5], unit: GeV}

  - type: time_of_flight:TimeOfFlight
    beta: p / hypot(p, mass)
    length: 3.7 * m
    jitter: 60 * ps
