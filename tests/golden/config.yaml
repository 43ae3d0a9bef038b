# Every way of drawing an event. Its values in values.json are a promise to users: they may be added to,
# never changed.
events: 66000
rng: {seed: 2^127 + 1}
pipeline:
  - type: generate
    density: (1 + cos_theta) * (1 + 0.5 * cos(2 * phi))
    variables: {cos_theta: [-1, 1], phi: [0, 2 * pi]}
  - {type: generate, density: exp(-tail^2 / 2), variables: {tail: [-inf, inf]}}
  - {type: generate, density: overflow^14 * exp(-overflow), variables: {overflow: [0, inf]}}
  - {type: generate, density: 1 / sqrt(poles * (1 - poles)), variables: {poles: [0, 1]}}
  - {type: generate, density: sqrt(bose) / (exp(bose) - 1), variables: {bose: [0, 20]}}
  - {type: generate, density: exp(-a^2 - b^2 - c^2) * (a + b < 1), variables: {a: [-3, 3], b: [-3, 3], c: [0, 9]}}
  - {type: generate, density: (sin(d - e) / (d - e))^2, variables: {d: [-2, 2], e: [-2, 2]}}
  - type: generate
    variables: {f: [0.1, 0.9], g: [1.1, 3]}
    density: |
      sqrt(f) + cbrt(g) + expm1(f) + log(g) + log1p(f) + log2(g) + log10(g) + tan(f) + asin(f) + acos(f) + atan(g)
      + sinh(f) + cosh(f - 0.5) + tanh(g) + asinh(g) + acosh(g) + atanh(f) + erf(f) + erfc(f) + gamma(g)
      + abs(lgamma(g)) + atan2(f, g - 2) + hypot(f, g) + min(f, g - 1) + max(f, g - 2) + g^f + g^-3 + f^1.5
      + floor(g) + ceil(g) + round(g) + sign(g - 2) + g % 0.7 + g // 0.4 + where(f >= 0.5 or not g <= 2, f, 1)
      + (floor(g) == 2 and f != 0.3) + isnan(sqrt(g - 2)) + isfinite(f)
  - {type: generate, density: {python: "functions:peak"}, variables: {scan: [-5, 5]}}
  - {type: generate, density: {python: "functions:ridge"}, variables: {h: [-inf, inf], i: [0, 1]}}
  - {type: generate, envelope: box, maximum: 0.75, density: 3/8 * (1 + box^2), variables: {box: [-1, 1]}}
  - {type: generate, envelope: box, density: found * (1 - found)^2, variables: {found: [0, 1]}}
  - type: generate
    envelope: {distribution: normal, mean: 0, sigma: 1.5}
    density: exp(-j^2 / 2)
    variables: {j: [1, inf]}
  - type: generate
    envelope: {k: {distribution: exponential, mean: 1}, l: {distribution: breit_wigner, mass: 0, width: 2}}
    density: exp(-k^2 / 2) / (1 + l^4)
    variables: {k: [0, 9], l: [-9, 9]}
  - type: generate
    envelope: {n: {distribution: power_law, exponent: -2}, o: log_uniform}
    density: n^-2.5 * o^-1.2 * (1 + p)
    variables: {n: [1, 100], o: [1, 100], p: [0, 1]}
  - {type: generate, method: inversion, density: 1 / sqrt(1 - table^2), variables: {table: [-1, 1]}}
  - {type: generate, method: inversion, density: q + r^2, variables: {r: [0, 1], q: [0, 1]}}
  - {type: generate, method: inversion, density: v^2 + w^2 < 1, variables: {v: [-1, 1], w: [-1, 1]}}
  - {type: generate, inverse_cdf: -2.2 * log(1 - u), column: t}
  - {type: generate, histogram: {edges: [0, 1, 10], densities: [3, 1]}, column: x}
  - {type: generate, histogram: {edges: [[0, 1, 3], [0, 1, 2]], counts: [[1, 2], [3, 4]]}, columns: [z, y]}
  - {type: efficiency, columns: {detected: 0.9}}
  - {type: select, where: detected}
  - type: smear
    columns:
      gaussian: {from: x, resolution: {stochastic: 0.1, noise: 0.2, constant: 0.01}}
      lognormal: {from: x, relative_sigma: 0.1, shape: lognormal}
      uniform: {from: phi, sigma: 1, shape: uniform, bias: 0.1, wrap: [0, 2 * pi], step: 0.01}
      crystal_ball: {from: x, sigma: 1, shape: crystal_ball, alpha: 1, n: 4}
      tabulated: {from: x, shape: tabulated, table: {edges: [-2, 0, 1], counts: [1, 2]}}
  - {type: smear, columns: {first: {from: x}, second: {from: y}}, covariance: [[1, 0.5], [0.5, 2]]}
