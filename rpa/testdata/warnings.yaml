name: warnings
path-selection:
  - name: a
    destination: {prefixes: [0.0.0.0/0]}
    path-sets:
      - signatures: [{as-path: ^65001_}, {as-path: _64512$}, {as-path: ^65001}, {peers: {asns: [1]}}, {peers: {names: ["*"]}}]
    native-minimum: {next-hops: 2, on-violation: keep-fib-warm}
    unsafe: {advertise-best-path: true, install-never-advertised: true}
route-filter:
  - {name: b, peers: {asns: [1]}, out: {allow: []}}
