# A warm FIB for a route that was never advertised (Centralium, figure 14).
#
# The FAs are to originate a prefix inside the default route, and the SSWs to
# pass it on once two of them do. fa-3, which has no cable to the backbone yet,
# starts early. The SSWs keep its route out of their tables. Add
# "unsafe: {install-never-advertised: true}" to the statement, and they send it
# everything that came for the default route, to be dropped.
format: 1
name: warm-fib

topology:
  fabric: {pods: 1, racks: 1, planes: 2, spines: 1}
  nodes:
    - {name: fa, count: 3, tier: 4, originate: []}
    - {name: eb, tier: 5, originate: [{prefix: 0.0.0.0/0}]}
  links:
    - {a: ssw-*, b: fa-*}
    - {a: [fa-1, fa-2], b: eb}

budget: {quiet: 100ms}

rpas:
  - name: wait-for-two
    path-selection:
      - name: new-prefix
        destination: {prefixes: [198.51.100.0/24]}
        native-minimum: {next-hops: 2, on-violation: keep-fib-warm}

demands:
  - {from: rsw-*, to: 198.51.100.7}

steps:
  - apply-rpa: {name: wait-for-two, nodes: ssw-*}
  - originate: {prefix: 198.51.100.0/24, packets: forward, nodes: fa-3}

checks:
  - check: no-loop
  - check: no-black-hole
