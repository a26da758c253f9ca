// Longest match in the table that the DSCP selects, then in the default one.

#define ROUTE_ACTIONS                                                         \
    actions = {                                                               \
        to_class(meta.verdict); to_group(meta.verdict);                       \
        to_next_hop(meta.verdict); to_slices(meta.verdict);                   \
        to_cpu(meta.verdict); discard(meta.verdict); @defaultonly NoAction;   \
    }                                                                         \
    const default_action = NoAction

control Routing(in headers_t hdr, inout metadata_t meta) {
    action set_table(bit<8> table_id) {
        meta.routing_table = table_id;
    }

    table dscp_tables {
        key = { meta.dscp: exact @name("dscp"); }
        actions = { set_table; @defaultonly NoAction; }
        const default_action = NoAction;
        size = DSCP_VALUES;
    }

    table ipv4_dscp_routes {
        key = {
            meta.routing_table: exact @name("table_id");
            hdr.ipv4.dst:       lpm @name("dst");
        }
        ROUTE_ACTIONS;
        size = IPV4_DSCP_ROUTES;
    }

    table ipv6_dscp_routes {
        key = {
            meta.routing_table: exact @name("table_id");
            hdr.ipv6.dst:       lpm @name("dst");
        }
        ROUTE_ACTIONS;
        size = IPV6_DSCP_ROUTES;
    }

    // These two are too large for TCAM, which holds only an index into them.
    @alpm(1) @alpm_partitions(2048) @alpm_subtrees_per_partition(2)
    table ipv4_routes {
        key = { hdr.ipv4.dst: lpm @name("dst"); }
        ROUTE_ACTIONS;
        size = IPV4_ROUTES;
    }

    @alpm(1) @alpm_partitions(1024) @alpm_subtrees_per_partition(2)
    table ipv6_routes {
        key = { hdr.ipv6.dst: lpm @name("dst"); }
        ROUTE_ACTIONS;
        size = IPV6_ROUTES;
    }

    // The IPv4 routes fill two stages, so they start at once and a DSCP's route
    // overrules them. The IPv6 routes need a third, and can wait for theirs.
    apply {
        dscp_tables.apply();
        if (hdr.ipv4.isValid()) {
            ipv4_routes.apply();
            ipv4_dscp_routes.apply();
        } else if (hdr.ipv6.isValid()) {
            if (ipv6_dscp_routes.apply().miss) {
                ipv6_routes.apply();
            }
        }
    }
}
