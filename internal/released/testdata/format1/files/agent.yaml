# The keys that agent/agent.yaml lacks. This one is only checked.
asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: "[::]:179", api: "192.0.2.1:9339", http: off}
api: {tls: {ca: certs/ca.pem, cert: certs/agent-a.pem, key: certs/agent-a.key}}
target:
  address: 192.0.2.2:9559
  tls: {ca: certs/ca.pem, cert: certs/agent-a.pem, key: certs/agent-a.key, server-name: s}
  pipeline: {p4info: p4info.bin, device-config: device-config.json}
  link-state: gnmi
  gnmi-address: 192.0.2.2:9339
host-interfaces: {addresses: [10.255.0.1], neighbor-refresh: 20s}
ports:
  - {id: 1, mac: "02:00:00:00:01:01", link: Ethernet0, mtu: 9000}
bmp: [{address: "192.0.2.3:11019", policy: both}]
sflow: {collectors: [192.0.2.3, "192.0.2.4:6344"], rate: 1000, agent-address: 10.255.0.2, counter-interval: 2s}
peers:
  - {on-port: 1, asn: 65001}
  - {address: 192.0.2.5, asn: 65002, password: sesame}
