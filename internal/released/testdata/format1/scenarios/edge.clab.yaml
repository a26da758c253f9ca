name: edge
topology:
  defaults: {kind: linux}
  groups: {border: {kind: sonic-vs}}
  nodes: {gateway: {group: border}, firewall: {kind: sonic-vs}, server: {}}
  links:
    - endpoints: ["gateway:eth1", "firewall:eth1"]
    - {type: dummy, endpoint: {node: firewall, interface: eth3}}
    - {type: veth, endpoints: [{node: firewall, interface: eth2}, {node: server, interface: eth1}]}
