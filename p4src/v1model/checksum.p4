// The IPv4 header checksum (RFC 791). Options that are absent add nothing to it.

#define IPV4_CHECKSUM_FIELDS {                                                \
    hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.dscp, hdr.ipv4.ecn,              \
    hdr.ipv4.total_length, hdr.ipv4.identification, hdr.ipv4.flags,           \
    hdr.ipv4.more_fragments, hdr.ipv4.fragment_offset, hdr.ipv4.ttl,          \
    hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4_options.options }

control VerifyIpv4(inout frame_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(), IPV4_CHECKSUM_FIELDS, hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control UpdateIpv4(inout frame_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(meta.ipv4_changed, IPV4_CHECKSUM_FIELDS, hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}
