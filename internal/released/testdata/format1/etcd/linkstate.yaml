controllers: [{name: one, address: 127.0.0.1}]
devices:
  - {name: r1, address: 127.0.0.1, port: ${R1}, asn: 65001}
  - {name: r2, address: 127.0.0.2, port: ${R2}, asn: 65002}
