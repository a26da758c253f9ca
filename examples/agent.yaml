# One switch with two uplinks. It runs without root:
#
#   headgate switch &
#   headgate agent --config examples/agent.yaml &
#   headgate show peers
#
# docs/reference/config.md lists every key.
name: du1
asn: 65100
router-id: 10.255.0.1
state-dir: state # relative to this file

listen:
  bgp: 127.0.0.1:1179
  api: 127.0.0.1:9339  # gNMI, behind "headgate show"
  http: 127.0.0.1:9100 # /metrics, /healthz, /readyz

target:
  address: 127.0.0.1:9559
  device-id: 1
  profile: bmv2

budget:
  groups: 64
  members: 1024  # slots of all groups together
  group-size: 64 # slots of one group
  protected: [192.0.2.0/24] # routes inside these are the last to be degraded

ports:
  - {id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24, "2001:db8:1::1/64"]}
  - {id: 2, mac: "02:00:00:00:01:02", addresses: [10.0.2.1/24, "2001:db8:2::1/64"]}

neighbors:
  - {address: 10.0.1.2, mac: "02:00:00:00:02:01"}
  - {address: "2001:db8:1::2", mac: "02:00:00:00:02:01"}
  - {address: 10.0.2.2, mac: "02:00:00:00:02:02"}
  - {address: "2001:db8:2::2", mac: "02:00:00:00:02:02"}

peers:
  - {name: up1, address: 127.0.1.1, asn: 65001, passive: true, import: from-uplink}
  - {name: up2, address: 127.0.1.2, asn: 65002, passive: true, import: from-uplink}

policies:
  - name: from-uplink
    terms:
      - name: too-specific
        match: {prefixes: [0.0.0.0/0 ge 25, "::/0 ge 65"]}
        then: reject
      - name: in-maintenance
        match: {any-community: [graceful-shutdown]}
        set: {local-pref: 0}
