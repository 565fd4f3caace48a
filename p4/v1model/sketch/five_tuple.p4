// Bytes by 5-tuple: the paper's Algorithm 4, made safe for second passes that come late.
//
// The key is too wide to share a register with its votes, so a second pass replaces the key before
// it sees them. If other packets have raised the votes meanwhile, they are the old candidate's and
// are dropped. `cancelled` counts only bytes that met another flow's, which keeps the bounds true.
#include "row.p4"

#define MVSKETCH_PROGRAM five_tuple

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, inout bit<1> pending) {
    register<bit<32>>(MVSKETCH_CELLS) total;
    register<bit<32>>(MVSKETCH_CELLS) src;
    register<bit<32>>(MVSKETCH_CELLS) dst;
    register<bit<32>>(MVSKETCH_CELLS) ports;
    register<bit<8>>(MVSKETCH_CELLS) proto;
    register<bit<32>>(MVSKETCH_CELLS) votes;
    register<bit<32>>(MVSKETCH_CELLS) cancelled;

    bool matched;

    MVSKETCH_LOCATE(flow.src, flow.dst, flow.ports, flow.proto)

    action count() MVSKETCH_ADD(total, cell, length)

    action compare_key() {
        flow_t held = flow;
        src.read(held.src, cell);
        dst.read(held.dst, cell);
        ports.read(held.ports, cell);
        proto.read(held.proto, cell);
        matched = held == flow;
        if (pending == 1) {
            held = flow;
        }
        src.write(cell, held.src);
        dst.write(cell, held.dst);
        ports.write(cell, held.ports);
        proto.write(cell, held.proto);
    }

    action vote() {
        bit<32> lead;
        bit<32> met = 0;
        votes.read(lead, cell);
        if (matched) {
            lead = lead + length;
            pending = 0;
        } else if (pending == 1) {
            met = lead < length ? lead : length;
            lead = length - met;
            pending = 0;
        } else if (lead >= length) {
            met = length;
            lead = lead - length;
        } else {
            pending = 1;
        }
        votes.write(cell, lead);
        MVSKETCH_ADD(cancelled, cell, met)
    }

    apply {
        locate();
        if (pending == 0) {
            count();
        }
        compare_key();
        vote();
    }
}

#include "epochs.p4"
