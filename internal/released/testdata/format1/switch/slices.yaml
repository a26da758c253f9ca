format: 1
first-label: 200000
heartbeat-timeout: 1h
probe-interval: 0s
quota: {groups: 4, members: 64, labels: 8}
blocks:
  - {name: block-1, number: 1, api: "${API}", prefixes: [10.1.0.0/16]}
  - {name: block-2, number: 2, prefixes: [10.2.0.0/16]}
slices:
  - {name: red, number: 1, weight: 3, quota: {groups: 6, members: 96, labels: 10}}
  - {name: green, number: 2}
