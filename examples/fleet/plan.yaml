# Take a spine out of service, and later put it back. To try it:
#
#   headgate lab up examples/fleet/plan.yaml &
#   headgate controller &
#   headgate fleet add --lab 127.0.0.1:9340
#   headgate fleet apply examples/fleet/plan.yaml
#   headgate fleet apply examples/fleet/plan.yaml --removal
format: 1
name: service-a-spine

topology:
  fabric: {pods: 2, racks: 2, planes: 2, spines: 3, backbone: 2}

budget: {quiet: 100ms}

rpas:
  - name: two-ways-up
    description: A fabric switch with fewer than two spines becomes a last resort.
    path-selection:
      - name: default-route
        destination: {communities: ["65000:1"]}
        native-minimum: {next-hops: 2, on-violation: drain}

demands:
  - {from: rsw-*, to: 0.0.0.0/0}

steps:
  - apply-rpa: {name: two-ways-up, nodes: role=fsw}
  - drain: ssw-1-1

removal:
  - undrain: ssw-1-1
  - remove-rpa: {name: two-ways-up, nodes: role=fsw}

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: no-funnel, check: max-share, nodes: role=ssw, share: 35%}
