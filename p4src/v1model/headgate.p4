// Headgate's pipeline for v1model. This file only puts the stages in order.
#include <core.p4>
#include <v1model.p4>

#include "../sizes.p4"
#include "../headers.p4"
#include "../verdict.p4"
#include "metadata.p4"
#include "parser.p4"
#include "checksum.p4"
#include "admission.p4"
#include "termination.p4"
#include "routing.p4"
#include "hashing.p4"
#include "slicing.p4"
#include "forwarding.p4"
#include "rewrite.p4"
#include "cpu.p4"
#include "ports.p4"
#include "probe.p4"

control ingress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        Arrival.apply(meta, std);
        if (std.ingress_port == CPU_PORT && !meta.probe) {
            PacketOut.apply(hdr, meta);
        } else {
            ProbeStart.apply(hdr, meta);
            Admission.apply(hdr, meta, std);
            Termination.apply(hdr, meta);
            Routing.apply(hdr, meta);
            Expiry.apply(meta);
            Hashing.apply(hdr, meta);
            Slicing.apply(meta);
            Forwarding.apply(meta);
            Rewrite.apply(hdr, meta);
            if (!meta.probe) {
                Punt.apply(hdr, meta);
                Sampling.apply(meta);
            }
        }
        if (meta.probe) {
            ProbeEnd.apply(meta, std);
        } else {
            Dispatch.apply(meta, std);
        }
    }
}

control egress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        PacketIn.apply(hdr, meta, std);
        Departure.apply(hdr, meta, std);
    }
}

@pkginfo(name="headgate", version="1")
V1Switch(ParseFrame(), VerifyIpv4(), ingress(), egress(), UpdateIpv4(), EmitFrame()) main;
