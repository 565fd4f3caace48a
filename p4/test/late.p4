// A program of its own around the sketch, in which the test decides when each second pass comes:
// a frame's destination MAC address holds what a resubmitted one would carry.
#ifdef FIVE_TUPLE
#include "../v1model/sketch/five_tuple.p4"
#else
#include "../v1model/sketch/two_pass.p4"
#endif
#include "../common/parser.p4"

struct metadata_t {
    flow_t flow;
}

parser WireParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                  inout standard_metadata_t standard) {
    state start {
        FlowParser.apply(packet, hdr, meta.flow);
        transition accept;
    }
}

control WireIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    MvSketch() heavy_flows;

    apply {
        mvsketch_pass_t pass = {hdr.ethernet.dst[47:40], hdr.ethernet.dst[32:32]};
        heavy_flows.apply(meta.flow, standard.packet_length, pass);
        standard.egress_spec = 1;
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
