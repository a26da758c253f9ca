// A probe is a packet-out that passes through the pipeline as if a port had
// received it. It leaves by no port, but returns to the CPU with its fate.
// Only the switch knows which member of a group a hash stands for.

// In place of a punt's reason. That of a dropped probe is one more, plus the DropReason.
const bit<8> PROBE_ANSWER = 16;

control ProbeStart(inout frame_t hdr, inout metadata_t meta) {
    apply {
        if (meta.probe) {
            meta.ingress_port = (port_t)hdr.packet_out.egress_port;
            hdr.packet_out.setInvalid();
        }
    }
}

control ProbeEnd(inout metadata_t meta, inout standard_metadata_t std) {
    counter(1, CounterType.packets) probe_counter;

    apply {
        probe_counter.count(0);
        bit<8> answer = PROBE_ANSWER;
        if (meta.verdict.kind == Kind.DROP) {
            answer = PROBE_ANSWER + 1 + (bit<8>)meta.verdict.id;
            meta.egress_port = DROP_PORT;
        } else if (meta.verdict.kind == Kind.CPU) {
            meta.egress_port = CPU_PORT;
        }
        meta.punt_reason = (PuntReason)answer;
        meta.vlan = 0;  // so that it gets no tag
        std.egress_spec = CPU_PORT;
    }
}
