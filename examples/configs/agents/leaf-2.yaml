# A bundle to spine-1, and its hosts in a VLAN.
name: leaf-2
asn: 65102
router-id: 10.255.0.2
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
budget: {groups: 32}
host-interfaces: {}
ports:
  - {id: 52, name: swp52, mac: "02:00:00:00:02:52", link: swp52, speed: 100G, addresses: [10.0.4.1/31, "fd00:4::1/127"]}
lags:
  - {name: po1, members: [50, 48], addresses: [10.0.2.1/31, "fd00:2::1/127"]}
vlans:
  - {id: 100, untagged: [1, 2], addresses: [10.2.0.1/24, "2001:db8:2::1/64"]}
peers:
  - {name: spine-1, address: 10.0.2.0, asn: 65000, next-hop-ipv6: "fd00:2::1", export: own}
  - {name: spine-2, address: 10.0.4.0, asn: 65000, next-hop-ipv6: "fd00:4::1", export: own}
originate:
  - {prefix: 10.2.0.0/24, communities: ["65102:1"]}
  - {prefix: "2001:db8:2::/64"}
policies:
  - {name: own, default: reject, terms: [{match: {max-as-path-length: 0}, then: accept}]}
