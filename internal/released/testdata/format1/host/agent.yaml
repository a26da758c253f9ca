asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: "${BGP}", api: "${API}", http: off}
target: {address: "${TARGET}"}
host-interfaces: {neighbor-refresh: 10m}
ports:
  - {id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24]}
peers:
  - {address: 10.0.1.2, asn: 65001, passive: true}
