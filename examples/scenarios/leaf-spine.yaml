# A leaf-spine in which one spine is FRR, with IPv4 and IPv6 hosts.
#
# An agent is killed while packets flow, and none is lost. A cable is cut, and
# packets are lost only until both ends know. FRR needs the bmv2 target:
#
#   sudo headgate lab run leaf-spine.yaml --target bmv2
format: 1
name: leaf-spine

topology:
  nodes:
    - {name: leaf-1, tier: 1, originate: [{prefix: 10.1.0.0/24}, {prefix: "2001:db8:1::/64"}]}
    - {name: leaf-2, tier: 1, originate: [{prefix: 10.2.0.0/24}, {prefix: "2001:db8:2::/64"}]}
    - {name: spine, count: 2, tier: 2, asn: 65000, originate: []}
  links:
    - {a: leaf-*, b: spine-*}
  frr: spine-2

budget: {quiet: 100ms}
flows: 400

demands:
  - {from: leaf-1, to: leaf-2}
  - {from: leaf-2, to: leaf-1}

steps:
  - restart: leaf-1
  - restart: spine-1
  - {fail: {a: leaf-1, b: spine-1}, excuse: no-black-hole}
  - {name: mend, restore: {a: leaf-1, b: spine-1}}

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: both-spines, check: max-share, nodes: spine-*, share: 65%, after: mend}
