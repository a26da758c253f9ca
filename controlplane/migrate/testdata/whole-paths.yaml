# From whole-paths.conf, by "headgate import".
# To do: The file has no loopback address, so the router ID is taken for it.
# To do: Set target, and give each port the id that the switch has for it.
# To do: The MACs of swp1, swp2, swp3 and 6 more are made up.
# To do: Give swp1, swp2, swp3 and 6 more a link, or a failure there goes unnoticed until BFD or the hold time ends.

name: border1
asn: 2000
router-id: 10.255.0.2
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
target: {address: "127.0.0.1:9559", profile: bmv2}

host-interfaces: {addresses: [10.255.0.2]}
ports:
  - {id: 1, name: swp1, mac: "02:0a:ff:00:02:01", addresses: [10.0.1.0/31]}
  - {id: 2, name: swp2, mac: "02:0a:ff:00:02:02", addresses: [10.0.2.0/31]}
  - {id: 3, name: swp3, mac: "02:0a:ff:00:02:03", addresses: [10.0.3.0/31]}
  - {id: 4, name: swp4, mac: "02:0a:ff:00:02:04", addresses: [10.0.4.0/31]}
  - {id: 5, name: swp5, mac: "02:0a:ff:00:02:05", addresses: [10.0.5.0/31]}
  - {id: 6, name: swp6, mac: "02:0a:ff:00:02:06", addresses: [10.0.6.0/31]}
  - {id: 7, name: swp7, mac: "02:0a:ff:00:02:07", addresses: [10.0.7.0/31]}
  - {id: 8, name: swp8, mac: "02:0a:ff:00:02:08", addresses: [10.0.8.0/31]}
  - {id: 9, name: swp9, mac: "02:0a:ff:00:02:09", addresses: [10.0.9.0/31]}

multipath-relax: false

peers:
  - {address: 10.0.1.1, asn: 65001, families: [ipv4], hold-time: 9, allow-own-as: 1}
  - {address: 10.0.2.1, asn: 65001, families: [ipv4], hold-time: 9}
  - {address: 10.0.3.1, asn: 3000, families: [ipv4], hold-time: 9, remove-private-as: true}
  - {address: 10.0.4.1, asn: 4000, families: [ipv4], hold-time: 9, remove-private-as: all-replace}
  - {address: 10.0.5.1, asn: 5000, local-as: 2500, families: [ipv4], hold-time: 9}
  - address: 10.0.6.1
    asn: 6000
    local-as: {asn: 2600, no-prepend: true, replace-as: true}
    families: [ipv4]
    hold-time: 9
    remove-private-as: all
  - {address: 10.0.7.1, asn: internal, families: [ipv4], hold-time: 9, add-path: receive, next-hop-self: true}
  - {address: 10.0.8.1, asn: internal, families: [ipv4], hold-time: 9, add-path: receive, route-reflector-client: true}
  - {address: 10.0.9.1, asn: 100, families: [ipv4], hold-time: 9, as-override: true, import: NOTHING}

originate:
  - {prefix: 10.255.0.2/32}

prefix-lists:
  - {name: NOTHING, entries: [deny 0.0.0.0/0 le 32]}
policies:
  - name: NOTHING
    default: reject
    terms:
      - {match: {prefix-list: NOTHING}, then: accept}
