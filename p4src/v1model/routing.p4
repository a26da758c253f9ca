// Longest match in the table that the DSCP selects, then in the default one.

#define ROUTE_ACTIONS                                                         \
    actions = {                                                               \
        to_class(meta.verdict); to_group(meta.verdict);                       \
        to_next_hop(meta.verdict); to_slices(meta.verdict);                   \
        to_cpu(meta.verdict); discard(meta.verdict); @defaultonly NoAction;   \
    }                                                                         \
    const default_action = NoAction

control Routing(in frame_t hdr, inout metadata_t meta) {
    bit<8> routing_table = 0;

    action set_table(bit<8> table_id) {
        routing_table = table_id;
    }

    table dscp_tables {
        key = { meta.dscp: exact @name("dscp"); }
        actions = { set_table; @defaultonly NoAction; }
        const default_action = NoAction;
        size = DSCP_VALUES;
    }

    table ipv4_dscp_routes {
        key = {
            routing_table: exact @name("table_id");
            hdr.ipv4.dst:  lpm @name("dst");
        }
        ROUTE_ACTIONS;
        size = IPV4_DSCP_ROUTES;
    }

    table ipv4_routes {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        ROUTE_ACTIONS;
        size = IPV4_ROUTES;
    }

    table ipv6_dscp_routes {
        key = {
            routing_table: exact @name("table_id");
            hdr.ipv6.dst:  lpm @name("dst");
        }
        ROUTE_ACTIONS;
        size = IPV6_DSCP_ROUTES;
    }

    table ipv6_routes {
        key = { hdr.ipv6.dst: lpm @name("dst"); }
        ROUTE_ACTIONS;
        size = IPV6_ROUTES;
    }

    apply {
        if (meta.verdict.kind != Kind.ROUTE) {
            return;
        }
        if (!meta.sound_ip) {
            drop_for(meta.verdict, DropReason.MALFORMED);
            return;
        }

        bool martian;
        dscp_tables.apply();
        if (hdr.ipv4.isValid()) {
            if (ipv4_dscp_routes.apply().miss) {
                ipv4_routes.apply();
            }
            // RFC 1812, section 5.3.7, and RFC 3927, section 7: multicast,
            // broadcast, loopback and link-local.
#define IPV4_MARTIAN(a) (a[31:28] == 0xe || a == 0xffffffff || a[31:24] == 127 || a[31:16] == 0xa9fe)
            martian = IPV4_MARTIAN(hdr.ipv4.src) || IPV4_MARTIAN(hdr.ipv4.dst);
        } else {
            if (ipv6_dscp_routes.apply().miss) {
                ipv6_routes.apply();
            }
            // RFC 4291, sections 2.5 and 2.7: multicast, unspecified, loopback and link-local.
#define IPV6_MARTIAN(a) (a[127:120] == 0xff || a[127:1] == 0 || a[127:118] == 0x3fa)
            martian = IPV6_MARTIAN(hdr.ipv6.src) || IPV6_MARTIAN(hdr.ipv6.dst);
        }

        if (martian && meta.verdict.kind != Kind.CPU) {
            drop_for(meta.verdict, DropReason.MARTIAN);
        } else if (meta.verdict.kind == Kind.ROUTE) {
            drop_for(meta.verdict, DropReason.NO_ROUTE);
        }
    }
}

// RFC 1812, section 5.3.1: the TTL counts only for a packet that would be
// forwarded, so a neighbour's BGP with a TTL of 1 is not taken for expired.
control Expiry(inout metadata_t meta) {
    apply {
        if (meta.verdict.kind != Kind.DROP && meta.verdict.kind != Kind.CPU && meta.ttl <= 1) {
            meta.verdict.kind = Kind.CPU;
            meta.expired = true;
        }
    }
}
