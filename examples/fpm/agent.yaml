# An agent with no BGP of its own. FRR, with frr.conf beside this file, runs on its host interfaces.
asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: off, fpm: "127.0.0.1:2620"}
# A route that FRR deletes stays this long, in case FRR is only restarting.
fpm: {linger: 10s}
budget: {groups: 64}
host-interfaces: {}
ports:
  - {id: 1, mac: "02:00:00:00:01:01", link: wire1, addresses: [10.0.1.1/24]}
  - {id: 2, mac: "02:00:00:00:01:02", link: wire2, addresses: [10.0.2.1/24]}
