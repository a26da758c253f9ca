format: 1
mode: delta
families: [ipv4, ipv6]
beacons: {ipv4: 198.19.0.0/16, ipv6: "2001:2:0:1::/64"}
controllers:
  - {name: primary, address: 192.0.2.101, router-id: 10.255.0.101, local-pref: 800}
  - {name: backup, address: 192.0.2.102, local-pref: 700}
devices:
  - {name: r1, address: 192.0.2.1, port: 1179, asn: 65001, password: sesame, direct-next-hops: true}
  - {name: r2, address: 192.0.2.2, asn: 65002, vertex: AS2}
  - {name: r3, address: 192.0.2.3, asn: 65002, vertex: AS2}
capacity: 100G
links: [{a: r1, b: r2, capacity: 400G}]
ignore: [192.0.2.0/24 le 32]
timers: {hold: 12s, retry: 2s, startup: 20s, quiet: 500ms, receipt: 3s, wave: 100ms}
