name: values
path-selection:
  - name: a
    destination: {prefixes: [10.0.0.1/8, 10.0.0.0/8 le 33], communities: ["70000:1"]}
    path-set: []
    native-minimum: {percent: 0.75, bandwidth: 400, next-hops: 75%}
route-attribute:
  - name: b
    weights: [{signatures: [{as-path: "(1", origin: 65001}]}]
    expires: 2030-01-01 12:00
    expires-after: 60
route-filter:
  - {name: c, in: {}}
