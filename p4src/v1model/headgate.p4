// Headgate's pipeline for v1model. This file only puts the stages in order.
#include "stages.p4"

control ingress(inout frame_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        Arrival.apply(meta, std);
        if (std.ingress_port == CPU_PORT && !meta.probe) {
            PacketOut.apply(hdr, meta);
        } else {
            ProbeStart.apply(hdr, meta);
            Admission.apply(hdr, meta, std);
            if (meta.attached) {
                Filtering.apply(hdr, meta);
                Learning.apply(hdr, meta);
            }
#ifdef BEFORE_ROUTING
            BEFORE_ROUTING.apply(hdr, meta, std);
#endif
            Termination.apply(hdr, meta);
            Routing.apply(hdr, meta);
            Expiry.apply(meta);
            Hashing.apply(hdr, meta);
            Slicing.apply(meta);
            Forwarding.apply(meta);
#ifdef AFTER_ROUTING
            AFTER_ROUTING.apply(hdr, meta, std);
#endif
            if (meta.verdict.kind == Kind.PORT && (meta.next_hop_vlan != 0 || std.packet_length > LEAST_MTU)) {
                Leaving.apply(hdr, meta, std);
            }
            Rewrite.apply(hdr, meta);
            if (meta.verdict.kind == Kind.CPU && !meta.probe) {
                CpuFiltering.apply(hdr, meta);
                Punt.apply(hdr, meta);
            }
        }
        if (meta.bridged) {
            Bridging.apply(hdr, meta);
        }
        if (meta.probe) {
            ProbeEnd.apply(meta, std);
        } else {
            if (std.ingress_port != CPU_PORT) {
                Copying.apply(meta);
            }
            Dispatch.apply(meta, std);
        }
    }
}

control egress(inout frame_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.vlan != 0) {
            Tagging.apply(hdr, meta, std);
        }
        PacketIn.apply(hdr, meta, std);
        Departure.apply(hdr, meta, std);
    }
}

@pkginfo(name="headgate", version="1")
V1Switch(ParseFrame(), VerifyIpv4(), ingress(), egress(), UpdateIpv4(), EmitFrame()) main;
