name: second
topology:
  nodes: [{name: rsw-1, role: rsw, tier: 1}, {name: fsw-1, role: fsw, tier: 2}]
  links: [{a: rsw-1, b: fsw-1}]
rpas:
  - {name: before, path-selection: [{name: s, destination: {prefixes: [20.1.0.0/16]}, native-minimum: {next-hops: 3}}]}
  - {name: after, path-selection: [{name: s, destination: {prefixes: [20.2.0.0/16]}, native-minimum: {next-hops: 4}}]}
steps:
  - apply-rpa: {name: before, nodes: fsw-1}
  - restart: fsw-1
  - apply-rpa: {name: after, nodes: fsw-1}
