format: 1
name: every-key
description: One statement of each kind.
path-selection:
  - name: backbone
    destination: {prefixes: [20.1.0.0/16], communities: ["65003:1"]}
    path-sets:
      - name: far
        min-next-hops: 2
        signatures:
          - as-path: _64512$
            min-as-path-length: 1
            max-as-path-length: 4
            origin-as: 64512
            origin: igp
            any-community: ["65002:1", "65003:1"]
            all-communities: ["*:1"]
            no-community: [blackhole]
            min-link-bandwidth: 10G
            peers: {names: [up*], asns: [65002, 65003], subnets: [127.0.1.0/24]}
    native-minimum:
      next-hops: 2
      percent: 50%
      of: {names: [up*], asns: [65001, 65002, 65003], subnets: [127.0.1.0/24]}
      bandwidth: 100G
      on-violation: keep-fib-warm
    unsafe: {advertise-best-path: true, install-never-advertised: true}
route-attribute:
  - name: weights
    destination: {prefixes: [20.2.0.0/16 le 24]}
    weights:
      - {signatures: [{peers: {names: [up1]}}], weight: 3}
      - {signatures: [{peers: {names: [up2]}}], weight: 1, divide: true}
    unmatched: unused
    advertise-bandwidth: 25G
    expires: 2999-01-31T18:00:00Z
route-filter:
  - name: edge
    peers: {names: [up3], asns: [65003], subnets: [127.0.1.0/24]}
    in: {allow: [20.0.0.0/8 le 16]}
    out: {allow: [10.0.0.0/8 ge 16 le 32]}
    log-only: true
