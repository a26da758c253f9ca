// Gives each selector its own hash of the flow, in the two rounds that
// v1model/hashing.p4 explains. A hash unit gives one table 32 bits, so each hash is a table.

#define CRC32(name, result, plus, ...)                                        \
    Hash<bit<32>>(HashAlgorithm_t.CRC32) name##_crc;                          \
    @hidden action name##_get() {                                             \
        result = name##_crc.get({ __VA_ARGS__ }) + plus;                      \
    }                                                                         \
    @hidden table name {                                                      \
        actions = { name##_get; }                                             \
        const default_action = name##_get;                                    \
    }

control Hashing(in headers_t hdr, inout metadata_t meta) {
    bit<32> flow;
    bit<32> mixed;

    CRC32(ipv4_flow, flow, 0, hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.protocol, meta.src_port, meta.dst_port)
    // RFC 6438: the flow label tells apart the flows inside a tunnel.
    CRC32(ipv6_flow, flow, 0, hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.next_header, meta.src_port, meta.dst_port, hdr.ipv6.flow_label)
    CRC32(outer_label, flow, 0, hdr.mpls0.label)
    CRC32(seeded, mixed, flow, meta.seed, flow)
    CRC32(for_slices, meta.slice_hash, mixed, mixed, meta.seed)
    CRC32(for_groups, meta.group_hash, mixed, meta.seed, mixed)

    apply {
        if (hdr.ipv4.isValid()) {
            ipv4_flow.apply();
        } else if (hdr.ipv6.isValid()) {
            ipv6_flow.apply();
        } else {
            outer_label.apply();
        }
        seeded.apply();
        for_slices.apply();
        for_groups.apply();
    }
}
