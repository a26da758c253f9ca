name: first
topology:
  nodes: [{name: rsw-1, role: rsw, tier: 1}, {name: fsw-1, role: fsw, tier: 2}]
  links: [{a: rsw-1, b: fsw-1}]
rpas: [{name: p, path-selection: [{name: s, destination: {prefixes: [0.0.0.0/0]}, native-minimum: {next-hops: 2}}]}]
steps:
  - apply-rpa: {name: p, nodes: rsw-1}
  - stage-policy: pod.rpl
