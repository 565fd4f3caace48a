// A switch around the sketch: it joins port 0 to 1, 2 to 3, and so on, and changes no frame.
#include "../common/parser.p4"

const bit<8> KEPT_ON_RESUBMIT = 1;

struct metadata_t {
    flow_t flow;
    @field_list(KEPT_ON_RESUBMIT) bit<8> pending;
    @field_list(KEPT_ON_RESUBMIT) bit<1> bank;
    // BMv2 forgets the ingress port of a resubmitted frame.
    @field_list(KEPT_ON_RESUBMIT) bit<9> egress_port;
}

parser WireParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                  inout standard_metadata_t standard) {
    state start {
        FlowParser.apply(packet, hdr, meta.flow);
        transition accept;
    }
}

control WireIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    MvSketch() sketch;

    apply {
        if (meta.pending == 0) {
            meta.egress_port = standard.ingress_port ^ 1;
        }
        mvsketch_pass_t pass = {meta.pending, meta.bank};
        sketch.apply(meta.flow, standard.packet_length, pass);
        if (pass.pending == 0) {
            standard.egress_spec = meta.egress_port;
        } else {
            meta.pending = pass.pending;
            meta.bank = pass.bank;
            resubmit_preserving_field_list(KEPT_ON_RESUBMIT);
        }
    }
}

control WireEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {}
}

control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control WireDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(WireParser(), NoChecksum(), WireIngress(), WireEgress(), NoChecksum(), WireDeparser()) main;
