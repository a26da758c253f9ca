# A session for each family to spine-1, and an unnumbered one to spine-2.
name: leaf-1
asn: 65101
router-id: 10.255.0.1
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
budget: {groups: 64}
host-interfaces: {addresses: [10.255.0.1]}
ports:
  - {id: 1, name: rack, mac: "02:00:00:00:01:01", link: swp1, addresses: [10.1.0.1/24, "2001:db8:1::1/64"]}
  - {id: 51, name: swp51, mac: "02:00:00:00:01:51", link: swp51, speed: 100G, addresses: [10.0.1.1/31, "fd00:1::1/127"]}
  - {id: 52, name: swp52, mac: "02:00:00:00:01:52", link: swp52, speed: 100G}
acls:
  - {name: no-guests, ports: [rack], rules: [{action: deny, destination: 10.66.0.0/16}]}
peer-groups:
  - {name: spines, asn: external, bfd: true, export: own}
peers:
  - {name: up4, address: 10.0.1.0, group: spines, families: [ipv4], password: sesame}
  - {name: up6, address: "fd00:1::", group: spines, families: [ipv6]}
  - {name: spine-2, on-port: swp52, group: spines}
redistribute: {connected: rack-and-loopback}
policies:
  - {name: rack-and-loopback, default: reject, terms: [{match: {ports: [rack, lo]}, then: accept}]}
  - {name: own, default: reject, terms: [{match: {max-as-path-length: 0}, then: accept}]}
