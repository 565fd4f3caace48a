// A switch around the sketch: it joins port 0 to 1, 2 to 3, and so on, and changes no frame.
#include "../common/parser.p4"

// The control plane picks the bank here, port by port: the parser reads it, which costs no stage.
struct port_metadata_t {
    bit<8> bank;
}

struct metadata_t {
    flow_t flow;
    mvsketch_pass_h pass;
}

parser Parser(packet_in packet, out headers_t hdr, out metadata_t meta,
              out ingress_intrinsic_metadata_t intrinsic) {
    FlowParser() flow_parser;

    state start {
        packet.extract(intrinsic);
        transition select(intrinsic.resubmit_flag) {
            0: first_pass;
            1: second_pass;
        }
    }
    state first_pass {
        port_metadata_t port = port_metadata_unpack<port_metadata_t>(packet);
        meta.pass.setValid();
        meta.pass.pending = 0;
        meta.pass.bank = port.bank;
        transition frame;
    }
    state second_pass {
        packet.extract(meta.pass);
        packet.advance(PORT_METADATA_SIZE - meta.pass.minSizeInBits());
        transition frame;
    }
    state frame {
        flow_parser.apply(packet, hdr, meta.flow);
        transition accept;
    }
}

control Ingress(inout headers_t hdr, inout metadata_t meta,
                in ingress_intrinsic_metadata_t intrinsic,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t for_deparser,
                inout ingress_intrinsic_metadata_for_tm_t for_tm) {
    MvSketch() sketch;

    // Ingress is not told a frame's length, so it is the IP length and the headers before it.
    bit<16> length;
    action add_link_header(bit<16> bytes) {
        length = hdr.ipv4.total_length |+| bytes;
    }
    table frame_length {
        key = {
            hdr.vlan0.isValid(): exact;
            hdr.vlan1.isValid(): exact;
            hdr.vlan2.isValid(): exact;
            hdr.vlan3.isValid(): exact;
        }
        actions = {add_link_header;}
        const entries = {
            (true, false, false, false): add_link_header(18);
            (true, true, false, false): add_link_header(22);
            (true, true, true, false): add_link_header(26);
            (true, true, true, true): add_link_header(30);
        }
        const default_action = add_link_header(14);
    }

    apply {
#if defined(MVSKETCH_BARE) || defined(MVSKETCH_COUNTS_PACKETS)
#define LENGTH hdr.ipv4.total_length
#else
#define LENGTH length
        frame_length.apply();
#endif
        sketch.apply(meta.flow, (bit<32>)LENGTH, intrinsic.resubmit_flag == 1, meta.pass,
                     for_deparser.resubmit_type);
        for_tm.ucast_egress_port = intrinsic.ingress_port ^ 1;
        for_tm.bypass_egress = 1;
        // Unless a program reads this field, Tofino drops the frames that end inside a header.
        if (from_parser.parser_err != PARSER_ERROR_OK) {
            for_deparser.drop_ctl = 0;
        }
    }
}

control Deparser(packet_out packet, inout headers_t hdr, in metadata_t meta,
                 in ingress_intrinsic_metadata_for_deparser_t for_deparser) {
#ifdef MVSKETCH_TWO_PASSES
    Resubmit() resubmit;
#endif

    apply {
#ifdef MVSKETCH_TWO_PASSES
        if (for_deparser.resubmit_type == MVSKETCH_RESUBMIT) {
            resubmit.emit(meta.pass);
        }
#endif
        packet.emit(hdr);
    }
}

struct empty_t {}

parser EgressParser(packet_in packet, out empty_t hdr, out empty_t meta,
                    out egress_intrinsic_metadata_t intrinsic) {
    state start {
        packet.extract(intrinsic);
        transition accept;
    }
}

control Egress(inout empty_t hdr, inout empty_t meta,
               in egress_intrinsic_metadata_t intrinsic,
               in egress_intrinsic_metadata_from_parser_t from_parser,
               inout egress_intrinsic_metadata_for_deparser_t for_deparser,
               inout egress_intrinsic_metadata_for_output_port_t for_port) {
    apply {}
}

control EgressDeparser(packet_out packet, inout empty_t hdr, in empty_t meta,
                       in egress_intrinsic_metadata_for_deparser_t for_deparser) {
    apply {}
}

Pipeline(Parser(), Ingress(), Deparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
