# From whole-policies.conf, by "headgate import".
# To do: Only the subnets under ports are redistributed. Where the addresses were set outside FRR, import with --addresses.
# To do: Set target, and give each port the id that the switch has for it.
# To do: The MACs of swp1, swp2, swp3 and 2 more are made up.
# To do: Give swp1, swp2, swp3 and 2 more a link, or a failure there goes unnoticed until BFD or the hold time ends.

name: leaf1
asn: 65101
router-id: 10.255.0.1
state-dir: /var/lib/headgate
listen: {bgp: "[::]:179"}
target: {address: "127.0.0.1:9559", profile: bmv2}

host-interfaces: {addresses: [10.255.0.1, "2001:db8:ff::1"]}
ports:
  # to spine1
  - {id: 1, name: swp1, mac: "02:0a:ff:00:01:01", addresses: [10.0.1.0/31]}
  - {id: 2, name: swp2, mac: "02:0a:ff:00:01:02", addresses: [10.0.2.0/31]}
  - {id: 3, name: swp3, mac: "02:0a:ff:00:01:03", addresses: [10.0.3.0/31]}
  - {id: 4, name: swp4, mac: "02:0a:ff:00:01:04", addresses: [10.1.0.1/24, "2001:db8:1::1/64"]}
  - {id: 5, name: swp5, mac: "02:0a:ff:00:01:05"}

peer-groups:
  - {name: SPINES, asn: external, families: [ipv4], hold-time: 9, import: FROM_SPINE, export: TO_SPINE}
  - {name: HOSTS, asn: external, families: [ipv4], hold-time: 9, default-originate: true, export: NOTHING}
peers:
  - {name: spine1, address: 10.0.1.1, group: SPINES}
  - {address: 10.0.2.1, group: SPINES}
  - {address: 10.0.3.1, asn: 3000, families: [ipv4], hold-time: 9, import: NO_300, export: SHORT}
  - {on-port: swp5, asn: external, hold-time: 9}
  - {range: 10.1.0.0/24, group: HOSTS}

static:
  - {prefix: 10.8.0.0/16, next-hops: [10.0.1.1, 10.0.2.1]}
  - {prefix: 10.9.0.0/16, next-hops: [10.0.3.1], distance: 200}
  - {prefix: 10.10.0.0/16, discard: true}
originate:
  - {prefix: 10.1.0.0/24, policy: RACK}
aggregates:
  - {prefix: 10.8.0.0/14}
redistribute: {connected: connected, static: static}

prefix-lists:
  - {name: SHORT, entries: [deny 100.2.0.0/15 ge 16, 0.0.0.0/0 le 24]}
  - {name: NOTHING, entries: [deny 0.0.0.0/0 le 32]}
  - {name: STORAGE, entries: [100.8.0.0/14 ge 16 le 24]}
community-lists:
  - {name: BACKUP, entries: ["deny 65000:3", "65000:1"]}
  - {name: INSIDE, entries: ["65000:2"]}
  - {name: FAR-large, entries: ["65000:7:7"]}
as-path-lists:
  - {name: NO_300, entries: ["deny _300$", ".*"]}
  - {name: VIA_200, entries: ["_200_"]}
policies:
  - name: FROM_SPINE
    default: accept
    terms:
      - {name: seq 10, match: {community-list: [BACKUP]}, set: {local-pref: 50}}
      - {name: seq 20, match: {community-list: [FAR-large]}, then: reject}
      - {name: seq 30, match: {prefix-list: STORAGE}, set: {add-communities: ["65101:8"]}, then: accept}
  - name: TO_SPINE
    terms:
      - {name: seq 10, match: {as-path-list: VIA_200}, set: {prepend: 2, prepend-asn: 65101}, then: accept}
      - {name: seq 20}
      - {name: seq 20 SCRUB seq 10, set: {remove-communities: ["65000:2"]}, then: accept}
  - name: NO_300
    default: reject
    terms:
      - {match: {as-path-list: NO_300}, then: accept}
  - name: SHORT
    default: reject
    terms:
      - {match: {prefix-list: SHORT}, then: accept}
  - name: NOTHING
    default: reject
    terms:
      - {match: {prefix-list: NOTHING}, then: accept}
  - name: RACK
    terms:
      - {name: seq 10, set: {remove-communities: ["*:*"], add-communities: ["65101:1"]}, then: accept}
  - name: connected
    default: reject
    terms:
      - {match: {family: ipv6}, then: accept}
      - {name: ipv4 seq 10, match: {ports: [lo]}, then: accept}
  - name: static
    terms:
      - {match: {family: ipv6}, then: reject}
      - {name: ipv4 seq 10, set: {med: 7}, then: accept}
