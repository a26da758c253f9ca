# Five routers, each an AS of its own, and two controllers. The links and prefixes are discovered.
format: 1
mode: full

controllers:
  - {name: primary, address: 192.0.2.101}
  - {name: backup, address: 192.0.2.102}

devices:
  - {name: AS1, address: 192.0.2.1, asn: 65001}
  - {name: AS2, address: 192.0.2.2, asn: 65002}
  - {name: AS3, address: 192.0.2.3, asn: 65003}
  - {name: AS4, address: 192.0.2.4, asn: 65004}
  - {name: AS5, address: 192.0.2.5, asn: 65005}
