# It has the way out, as a static route, and takes leaf-2's call from a range.
name: spine-1
asn: 65000
router-id: 10.255.1.1
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
host-interfaces: {}
ports:
  - {id: 0, mac: "02:00:00:01:01:00", link: swp0, addresses: [10.0.1.0/31, "fd00:1::/127"]}
  - {id: 32, name: border, mac: "02:00:00:01:01:32", link: swp32, addresses: [192.0.2.2/30]}
lags:
  - {name: po2, members: [3, 4], addresses: [10.0.2.0/31, "fd00:2::/127"]}
static:
  - {prefix: 0.0.0.0/0, next-hops: [192.0.2.1]}
redistribute: {static: true}
peers:
  - {name: leaf-1, address: 10.0.1.1, asn: 65101, families: [ipv4], bfd: true, password: sesame}
  - {name: leaf-1-v6, address: "fd00:1::1", asn: 65101, families: [ipv6], bfd: true}
  - {range: 10.0.2.0/24, asn: external, next-hop-ipv6: "fd00:2::"}
