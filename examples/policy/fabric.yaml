# Two pods under the policy of fabric.rpl. No step reconfigures a switch, and none loses a packet.
#
#   headgate lab run fabric.yaml
format: 1
name: staged-policy

topology:
  nodes:
    - {name: rsw-1-1, role: rsw, tier: 1, originate: [{prefix: 10.1.1.0/24}, {prefix: 10.255.1.1/32, communities: ["65000:10"]}]}
    - {name: rsw-1-2, role: rsw, tier: 1, originate: [{prefix: 10.1.2.0/24}, {prefix: 10.9.0.0/24}]}
    - {name: rsw-2-1, role: rsw, tier: 1, originate: [{prefix: 10.2.1.0/24}]}
    - {name: rsw-2-2, role: rsw, tier: 1, originate: [{prefix: 10.2.2.0/24}]}
    - {name: fsw-1, count: 2, role: fsw, tier: 2, asn: 65101, originate: []}
    - {name: fsw-2, count: 2, role: fsw, tier: 2, asn: 65102, originate: []}
    - {name: ssw, count: 2, role: ssw, tier: 3, asn: 65200, originate: []}
    - {name: eb-1, role: backbone, tier: 4, originate: [{prefix: 0.0.0.0/0, communities: ["65000:1"], packets: discard}]}
  links:
    - {a: rsw-1-*, b: fsw-1-*}
    - {a: rsw-2-*, b: fsw-2-*}
    - {a: fsw-*-1, b: ssw-1}
    - {a: fsw-*-2, b: ssw-2}
    - {a: ssw-*, b: eb-1}

policy:
  file: fabric.rpl
  tag:
    - {nodes: rsw-1-*, within: 10.1.0.0/16, policy: SERVICE}
    - {nodes: rsw-2-*, policy: SERVICE}
    - {nodes: rsw-1-2, within: 10.9.0.0/24, policy: POD_ONLY}

budget: {quiet: 100ms}
flows: 400

demands:
  - {from: rsw-2-*, to: 10.1.1.0/24, rate: 10G}
  - {from: rsw-1-1, to: [10.2.1.0/24, 10.9.0.0/24], rate: 100M}
  # The only way of this one is through fsw-1-1.
  - {from: ssw-1, to: 10.255.1.1, rate: 100M}

steps:
  - set-state: {nodes: fsw-1-1, to: warm}
  - set-state: {nodes: fsw-1-1, to: drained}
  - set-state: {nodes: fsw-1-1, to: warm}
  - set-state: {nodes: fsw-1-1, to: live}
  - {name: move to plane 2, tag: {nodes: rsw-1-1, within: 10.1.1.0/24, policy: BY_PLANE, tags: BULK}}

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: off-plane-1, check: max-share, nodes: ssw-1, share: 3%, after: move to plane 2}
