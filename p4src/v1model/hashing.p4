// Gives each selector its own hash of the flow.
//
// A CRC is linear: another seed only flips fixed bits of the result, so two
// switches in series would still choose alike. Here the seeded CRC is added to
// the unseeded one. The carries depend on the flow and the seed together, and
// the next CRC spreads them over every bit. One such round leaves a few pairs of
// seeds splitting 57:43, so there are two. This takes hash units and adders,
// and no multiplier, which switch chips lack.

#define CRC32(result, fields) hash(result, HashAlgorithm.crc32, 32w0, fields, 64w0x100000000)
#define FIELDS(...) { __VA_ARGS__ }

control Hashing(in frame_t hdr, inout metadata_t meta) {
    apply {
        bit<32> flow = 0;
        if (meta.sound_ip && hdr.ipv4.isValid()) {
            CRC32(flow, FIELDS(hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.protocol, meta.src_port, meta.dst_port));
        } else if (meta.sound_ip) {
            // RFC 6438: the flow label tells apart the flows inside a tunnel.
            CRC32(flow, FIELDS(hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.next_header, meta.src_port, meta.dst_port,
                               (bit<24>)hdr.ipv6.flow_label));
        } else if (hdr.mpls0.isValid()) {
            CRC32(flow, FIELDS(hdr.mpls0.label, meta.label1, meta.label2, meta.label3));
        }

        bit<32> mixed;
        CRC32(mixed, FIELDS(meta.seed, flow));
        mixed = mixed + flow;

        CRC32(meta.slice_hash, FIELDS(mixed, meta.seed));
        CRC32(meta.group_hash, FIELDS(meta.seed, mixed));
        meta.slice_hash = meta.slice_hash + mixed;
        meta.group_hash = meta.group_hash + mixed;
    }
}
