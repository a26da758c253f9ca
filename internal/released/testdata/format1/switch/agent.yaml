name: du1
asn: 65100
router-id: 10.255.0.1
state-dir: state
listen: {bgp: "${BGP}", api: "${API}", http: "${HTTP}"}
target: {address: "${TARGET}", profile: "${PROFILE}"}
budget: {quiet: 20ms, members: ${MEMBERS}}
ports:
  - {id: 1, mac: "02:00:00:00:01:01", addresses: [10.0.1.1/24, "2001:db8:1::1/64"]}
  - {id: 2, mac: "02:00:00:00:01:02", addresses: [10.0.2.1/24, "2001:db8:2::1/64"]}
  - {id: 3, mac: "02:00:00:00:01:03", addresses: [10.0.3.1/24]}
  - {id: 4, mac: "02:00:00:00:01:04", addresses: [10.0.4.1/24]}
neighbors:
  - {address: 10.0.1.2, mac: "02:00:00:00:02:01"}
  - {address: 10.0.2.2, mac: "02:00:00:00:02:02"}
  - {address: 10.0.3.2, mac: "02:00:00:00:02:03"}
  - {address: 10.0.4.2, mac: "02:00:00:00:02:04"}
  - {address: "2001:db8:1::2", mac: "02:00:00:00:02:01"}
  - {address: "2001:db8:2::2", mac: "02:00:00:00:02:02"}
originate:
  - {prefix: 20.4.128.0/17, discard: true}
peers:
  - {name: up1, address: 127.0.1.1, asn: 65001, passive: true}
  - {name: up2, address: 127.0.1.2, asn: 65002, passive: true}
  - {name: up3, address: 127.0.1.3, asn: 65003, passive: true}
