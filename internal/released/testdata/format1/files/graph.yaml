format: 1
edges:
  - {a: a, b: b, capacity: 400G, metric: 2}
  - {a: a, b: c, capacity: 400G, metric: 2}
  - {a: b, b: d, capacity: 100G}
  - {a: c, b: d, capacity: 300G}
prefixes: {10.1.0.0/16: d, 10.2.0.0/16: d, 10.3.0.0/16: d, "2001:db8::/32": [b, c]}
topologies: {far: [{a: a, b: c, metric: 9}], drain: [{vertex: b, overload: true}]}
mappings: {10.2.0.0/16: far, 10.3.0.0/16: drain}
