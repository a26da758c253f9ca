name: others
route-attribute:
  - name: c
    destination: {communities: ["1:*"]}
    unmatched: drop
  - name: d
    destination: {communities: ["*:2"]}
    weights: [{signatures: [{}], weight: 0}]
    expires: 2030-01-01T00:00:00Z
    expires-after: 1h
route-filter:
  - name: e
