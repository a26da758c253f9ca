format: 1
asn: 64500
router-id: 192.0.2.100
listen: {bmp: "127.0.0.1:11019", sflow: "127.0.0.1:6343", ipfix: "127.0.0.1:4739", http: "127.0.0.1:9180"}
tls: {ca: certs/ca.pem, cert: certs/controller-c.pem, key: certs/controller-c.key, server-name: a}
shadow: true
cycle: 20s
window: 1m
poll: 10s
stale-after: 2m
hold: 5m
alarm-after: 3m
threshold: 0.9
margin: 0.04
split-above: 200M
max-overrides: 5000
local-pref: 900
communities: ["64500:1"]
detour-communities: ["64500:911"]
internal: [10.0.0.0/8]
selection: {by-peer-type: true, multipath: same-as}
routers:
  - name: pr1
    address: 192.0.2.1
    port: 1179
    local-address: 192.0.2.100
    password: sesame
    hold-time: 9s
    sources: [192.0.2.11]
    bmp-policy: post
    sampling-rate: 1000
    snmp: {address: "192.0.2.1:161", user: egress, auth: sha256, auth-password: open-sesame, privacy-password: shut-sesame}
    weighted-groups: 8
    interfaces:
      - {name: pni, type: private, ifindex: 11, capacity: 10G, threshold: 0.8, local-pref: 200, next-hops: [198.51.100.1]}
      - {name: exchange, type: public, ifindex: 13, capacity: 10G, next-hops: [203.0.113.0/24], limits: [{next-hop: 203.0.113.7, rate: 2G}]}
  - name: pr4
    address: 192.0.2.4
    snmp: {community: public}
    interfaces: [{name: transit, type: transit, ifindex: 12, next-hops: [198.51.100.13]}]
