# One peering router with a private peering, an exchange and a transit provider.
# Try it with --shadow first: the controller then decides, and tells no router.
asn: 64500
router-id: 192.0.2.100

# These default to loopback. Give the address that the routers send to.
listen: {bmp: "127.0.0.1:11019", sflow: "127.0.0.1:6343", ipfix: "127.0.0.1:4739"}

detour-communities: ["64500:911"]

routers:
  - name: pr1
    address: 192.0.2.1
    # With this, capacities follow the router's own, and its counters check the projection:
    # snmp: {user: egress, auth: sha256, auth-password: ..., privacy-password: ...}
    interfaces:
      - {name: pni-64501, type: private, ifindex: 11, capacity: 10G, next-hops: [198.51.100.1, "2001:db8:1::1"]}
      - {name: transit, type: transit, ifindex: 12, capacity: 100G, next-hops: [198.51.100.5, "2001:db8:2::1"]}
      - name: exchange
        type: public
        ifindex: 13
        capacity: 10G
        next-hops: [203.0.113.0/24, "2001:db8:3::/64"]
        limits:
          - {next-hop: 203.0.113.7, rate: 2G}
