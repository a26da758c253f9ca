# From whole-tor.json, by "headgate import".
# To do: Set target, and give each port the id that the switch has for it.
# To do: Give Ethernet1, Ethernet2, Ethernet3 and 3 more a link, or a failure there goes unnoticed until BFD or the hold time ends.

name: tor1
asn: 65100
router-id: 10.255.0.1
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
target: {address: "127.0.0.1:9559", profile: bmv2}

host-interfaces: {addresses: [10.255.0.1]}
lldp: true
ports:
  - {id: 1, name: Ethernet1, speed: 25G, expect: {system: server1, port: eth0}}
  - {id: 2, name: Ethernet2, speed: 25G, expect: {system: server2, port: eth0}}
  - {id: 3, name: Ethernet3, speed: 25G}
  - {id: 8, name: Ethernet8, mac: "02:00:00:00:07:01", addresses: [10.8.0.1/24, "2001:db8:8::1/64"], speed: 25G, mtu: 1300}
  - {id: 49, name: Ethernet49, speed: 100G}
  - {id: 50, name: Ethernet50, speed: 100G}
lags:
  - {name: PortChannel1, members: [Ethernet49, Ethernet50], mac: "02:00:00:00:07:01", addresses: [10.0.0.0/31, "fc00::1/126"], mtu: 9100}
vlans:
  - id: 10
    name: Vlan10
    untagged: [Ethernet1, Ethernet2]
    tagged: [Ethernet3]
    mac: "02:00:00:00:07:01"
    addresses: [10.10.0.1/24, "2001:db8:10::1/64"]
    mtu: 9100
    dhcp-relay: [192.0.0.1, 192.0.0.2, "2001:db8:ffff::1"]
    router-advertisements: {managed: true}
subinterfaces:
  - {name: Ethernet3.30, port: Ethernet3, vlan: 30, mac: "02:00:00:00:07:01", addresses: [10.30.0.1/24], mtu: 9100}
acls:
  - name: RACK
    ports: [Ethernet1, Ethernet2]
    rules:
      # WEB
      - {action: permit, protocol: 6, destination: 0.0.0.0/0, destination-ports: 443}
      # NO_LOW_PORTS
      - {action: deny, protocol: 6, destination: 0.0.0.0/0, destination-ports: 0-1023}
      # NO_LAB
      - {action: deny, destination: "2001:db8:bad::/48"}

max-paths: 64

peer-groups:
  - {name: PEER_V4, asn: 64600, families: [ipv4], hold-time: 180, restart-time: 240, allow-own-as: 1}
  - {name: PEER_V6, asn: 64600, families: [ipv6], hold-time: 180, restart-time: 240, allow-own-as: 1}
peers:
  - {name: spine1, address: 10.0.0.1, group: PEER_V4}
  - {name: spine1-v6, address: "fc00::2", group: PEER_V6}

originate:
  - {prefix: 10.255.0.1/32}
  - {prefix: 10.10.0.0/24}
  - {prefix: "2001:db8:10::/64"}
# 14: no effect on traffic: it describes the device, or is for the switch's own software to set
