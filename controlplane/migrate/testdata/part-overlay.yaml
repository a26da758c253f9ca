# From part-overlay.conf, by "headgate import".
# To do: The route map MISSING is used and never defined, so it lets nothing through.
# To do: Set target, and give each port the id that the switch has for it.
# To do: The MACs of swp1, swp51 are made up.
# To do: Give swp1, swp51 a link, or a failure there goes unnoticed until BFD or the hold time ends.
# Left out, line 4: vrf red
# Left out, line 5: vni 100
# Left out, line 8: ip ospf area 0
# Left out, line 9: ip route 10.8.0.0/16 nowhere
# Left out, line 10: router bgp 65109
# Left out, line 12: neighbor swp51 weight 10
# Left out, line 16: address-family l2vpn evpn
# Left out, line 17: advertise-all-vni
# Left out, line 19: route-map ODD permit 10
# Left out, line 20: match tag 7

name: leaf9
asn: 65109
router-id: 192.0.2.1
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
target: {address: "127.0.0.1:9559", profile: bmv2}

host-interfaces: {}
ports:
  - {id: 1, name: swp1, mac: "02:c0:00:02:01:01"}
  - {id: 51, name: swp51, mac: "02:c0:00:02:01:33"}

multipath-relax: false

peers:
  - {on-port: swp51, asn: external, families: [ipv4], hold-time: 9, export: MISSING}

policies:
  - {name: MISSING, default: reject}
  - {name: ODD, default: reject}
# 3: no effect on traffic: the agent logs to standard error, as --log-level says
# 4: Headgate has one routing table; what is in another VRF is not routed
# 5: Headgate has one routing table; what is in another VRF is not routed
# 8: Headgate speaks only BGP; what this protocol brought is missing
# 9: a static route needs a next hop's address; packets to 10.8.0.0/16 follow the other routes
# 10: there is no router ID, and no IPv4 address to take one from, so 192.0.2.1 stands in; set router-id, or give --addresses
# 12: there is no weight; the peer's routes compete by local preference, which an import policy can set
# 16: Headgate carries only IPv4 and IPv6 unicast; what rides on l2vpn evpn is cut off
# 17: Headgate carries only IPv4 and IPv6 unicast; what rides on l2vpn evpn is cut off
# 19: the whole clause is left out, as the match on line 20 has no equivalent; the routes that it permitted are judged by the later ones
# 20: the whole clause is left out, as the match on line 20 has no equivalent; the routes that it permitted are judged by the later ones
