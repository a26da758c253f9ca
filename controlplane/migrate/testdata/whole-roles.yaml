# From whole-roles.conf, by "headgate import".
# To do: The file has no loopback address, so the router ID is taken for it.
# To do: Set target, and give each port the id that the switch has for it.
# To do: The MACs of swp1, swp2, swp3, swp4 are made up.
# To do: Give swp1, swp2, swp3, swp4 a link, or a failure there goes unnoticed until BFD or the hold time ends.

name: edge1
asn: 2000
router-id: 10.255.0.3
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
target: {address: "127.0.0.1:9559", profile: bmv2}

host-interfaces: {addresses: [10.255.0.3]}
ports:
  - {id: 1, name: swp1, mac: "02:0a:ff:00:03:01", addresses: [10.0.1.0/31]}
  - {id: 2, name: swp2, mac: "02:0a:ff:00:03:02", addresses: [10.0.2.0/31]}
  - {id: 3, name: swp3, mac: "02:0a:ff:00:03:03", addresses: [10.0.3.0/31]}
  - {id: 4, name: swp4, mac: "02:0a:ff:00:03:04", addresses: [10.0.4.0/31]}

multipath-relax: false
ebgp-requires-policy: true

peers:
  - {address: 10.0.1.1, asn: 1001, role: customer, families: [ipv4], hold-time: 180, import: ALL, export: ALL}
  - {address: 10.0.2.1, asn: 1002, role: peer, families: [ipv4], hold-time: 180, import: ALL, export: ALL}
  - {address: 10.0.3.1, asn: 1003, role: provider, families: [ipv4], hold-time: 180, import: ALL, export: ALL}
  - {address: 10.0.4.1, asn: 1004, families: [ipv4], hold-time: 180}

originate:
  - {prefix: 10.255.0.3/32}

policies:
  - {name: ALL, default: accept}
