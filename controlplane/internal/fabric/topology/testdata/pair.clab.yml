name: pair
topology:
  defaults: {kind: linux}
  nodes:
    r1: {image: frr}
    r2: {kind: Nokia_SRLinux}
    pc:
  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - type: veth
      endpoints: [{node: r1, interface: eth2}, {node: r2, interface: eth2}]
    - endpoints: ["pc:eth1", "r2:eth3"]
