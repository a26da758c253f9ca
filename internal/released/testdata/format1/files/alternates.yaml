asn: 64500
router-id: 192.0.2.100
priority-dscp: [46]
alternates: {dscp: [12, 24], active-for: 10m, max-prefixes: 1000, exclude-asns: [64666]}
performance: {enabled: true, window: 5m, min-flows: 30, gain: 10ms, keep: 5ms, dwell: 10m, loss: 0.01}
first-label: 900000
routers:
  - name: pr2
    address: 192.0.2.2
    api: 192.0.2.2:9339
    toward: {pr3: [10.0.9.2]}
    interfaces: [{name: transit, type: transit, ifindex: 12, capacity: 100G, next-hops: [198.51.100.5]}]
  - name: pr3
    address: 192.0.2.3
    api: 192.0.2.3:9339
    toward: {pr2: [10.0.9.1]}
    interfaces: [{name: transit, type: transit, ifindex: 12, capacity: 100G, next-hops: [198.51.100.9]}]
