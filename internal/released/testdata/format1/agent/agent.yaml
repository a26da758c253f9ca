# Every key that needs no root, certificate or collector. files/agent.yaml has the others.
format: 1
name: du1
asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: "${BGP}", api: "${API}", http: "${HTTP}"}
target: {address: "${TARGET}", device-id: 1, profile: bmv2, election-id: 5, audit-interval: 10m}
budget: {groups: 64, members: 1024, group-size: 32, classes: 100, tolerance: 0.04, quiet: 20ms, keep-next-hops: true, protected: [20.1.0.0/16]}
record: {file: routes.rec, max-megabytes: 1}
punt-rates: {bgp: 10000, arp: 1000, nd: 1100, ttl: 200, local: 1200, sample: 1300}
ports:
  - {id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24, "2001:db8:1::1/64"], speed: 100G}
  - {id: 2, mac: "02:00:00:00:01:02", addresses: [10.0.2.1/24, "2001:db8:2::1/64"]}
  - {id: 3, mac: "02:00:00:00:01:03", addresses: [10.0.3.1/24]}
  - {id: 4, mac: "02:00:00:00:01:04", addresses: [10.0.4.1/24]}
  - {id: 5, mac: "02:00:00:00:01:05", addresses: [10.0.5.1/24], enabled: false}
neighbors:
  - {address: 10.0.1.2, mac: "02:00:00:00:02:01"}
  - {address: 10.0.2.2, mac: "02:00:00:00:02:02"}
  - {address: 10.0.3.2, mac: "02:00:00:00:02:03"}
  - {address: 10.0.4.2, mac: "02:00:00:00:02:04"}
  - {address: "2001:db8:1::2", mac: "02:00:00:00:02:01"}
  - {address: "2001:db8:2::2", mac: "02:00:00:00:02:02"}
  - {address: "fe80::2", mac: "02:00:00:00:02:05", port: 5}
slicing:
  fabric: slices.yaml
  block: block-1
  links: [{port: 2, block: block-2, gbps: 100}, {port: 3, block: block-2, gbps: 100}]
staged-policy: staged.yaml
max-paths: 8
link-bandwidth-tolerance: 0.05
end-of-rib-timeout: 300
drained: false
state: live
originate:
  - {prefix: 10.255.0.1/32, communities: ["65100:1", "65100:1:2", "rt:65100:3"], link-bandwidth: 40G}
  - {prefix: 192.0.2.0/24, discard: true}
aggregates:
  - {prefix: 20.2.0.0/15, communities: [no-export], summary-only: true}
peers:
  - name: up1
    address: 127.0.1.1
    asn: 65001
    port: 1179
    local-address: 127.0.0.1
    passive: true
    families: [ipv4, ipv6]
    hold-time: 180
    connect-retry: 2
    add-path: both
    graceful-restart: true
    restart-time: 90
    long-lived-stale-time: 1h
    prefix-limit: 100000
    prefix-limit-retry: 30
    next-hop-ipv4: 10.0.1.1
    next-hop-ipv6: "2001:db8:1::1"
    send-link-bandwidth: transitive
    allow-own-as: 1
    enforce-first-as: true
    import: from-up
  - {name: up2, address: 127.0.1.2, asn: 65002, passive: true, export: shun}
  - {name: up3, address: 127.0.1.3, asn: 65003, passive: true}
  - {name: inside, address: 127.0.1.4, asn: 65100, passive: true, disabled: true, next-hop-self: true, route-reflector-client: true}
policies:
  - name: from-up
    default: reject
    terms:
      - {name: too-long, match: {prefixes: [0.0.0.0/0 ge 25, "::/0 ge 65"]}, then: reject}
      - match:
          family: ipv4
          prefixes: [20.3.0.0/16]
          all-communities: ["65001:1"]
          any-community: ["65001:*"]
          no-community: [blackhole]
          as-path: ^65001_
          min-as-path-length: 1
          max-as-path-length: 3
          origin: igp
          state: [warm, drained]
          next-hops: [10.0.1.0/24]
        set: {local-pref: 200, med: 7, origin: egp, next-hop: 10.0.2.2, prepend: 2, prepend-asn: 64999, remove-link-bandwidth: true}
        goto: tag
      - {set: {add-communities: ["65100:9"]}}
      - {name: tag, set: {remove-communities: ["65001:*"], add-communities: ["65100:2"]}, then: accept}
  - name: shun
    terms:
      - set: {prepend: 2, link-bandwidth: 100G}
