format: 2
name: "two words"
path-selection:
  - name: a
    destination: {}
  - name: a
    destination: {prefixes: [10.0.0.0/8 le 24], communities: []}
    path-sets:
      - {signatures: []}
      - signatures: [{min-as-path-length: 3, max-as-path-length: 2, any-community: [], peers: {names: ["[x"], asns: [], subnets: [10.0.0.1/8]}}]
    native-minimum: {percent: 75%, on-violation: warm}
  - name: b
    destination: {prefixes: [10.1.0.0/16]}
    native-minimum: {next-hops: 2, of: {asns: [1]}}
  - destination: {prefixes: ["::/0"]}
    native-minimum: {}
