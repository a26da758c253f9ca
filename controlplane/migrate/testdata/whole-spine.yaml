# From whole-spine.json, by "headgate import".
# To do: Set target, and give each port the id that the switch has for it.
# To do: Give Ethernet0, Ethernet4 a link, or a failure there goes unnoticed until BFD or the hold time ends.

name: spine7
asn: 65007
router-id: 10.255.1.7
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
target: {address: "127.0.0.1:9559", profile: bmv2}

host-interfaces: {addresses: [10.255.1.7]}
ports:
  - {id: 0, name: Ethernet0, mac: "02:00:00:00:07:00", addresses: [10.7.0.0/31, "fc00:7::1/126"], speed: 100G, mtu: 9100}
  - {id: 4, name: Ethernet4, mac: "02:00:00:00:07:00", addresses: [10.7.0.2/31], speed: 40G, shutdown: true}

max-paths: 64

peer-groups:
  - {name: PEER_V4, families: [ipv4]}
  - {name: PEER_V6, asn: 65101, families: [ipv6], hold-time: 10}
peers:
  - {name: tor1, address: 10.7.0.1, group: PEER_V4, asn: 65101, hold-time: 10}
  - {name: tor1-v6, address: "fc00:7::2", group: PEER_V6}
  - {name: tor2, address: 10.7.0.3, group: PEER_V4, asn: 65102, disabled: true, hold-time: 180}

static:
  - {prefix: 10.70.0.0/16, next-hops: [10.7.0.1]}
  - {prefix: 10.70.0.0/16, next-hops: [10.7.0.3], distance: 200}
originate:
  - {prefix: 10.255.1.7/32}
redistribute: {static: true}
# 2: no effect on traffic: it describes the device, or is for the switch's own software to set
# 5: no effect on traffic: it describes the device, or is for the switch's own software to set
# 15: no effect on traffic: the table is for the machine's own services
