// Packets by one address, in one pass: the paper's Algorithm 6.
#include "row.p4"

#define MVSKETCH_PROGRAM MVSKETCH_JOIN(packets_, MVSKETCH_ADDRESS)

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, inout bit<1> pending) {
    register<bit<32>>(MVSKETCH_CELLS) total;
    register<bit<32>>(MVSKETCH_CELLS) address;
    register<bit<32>>(MVSKETCH_CELLS) votes;

    MVSKETCH_LOCATE(flow.MVSKETCH_ADDRESS)

    action count() MVSKETCH_ADD(total, cell, 1)

    action vote() {
        bit<32> held;
        bit<32> lead;
        address.read(held, cell);
        votes.read(lead, cell);
        if (held == flow.MVSKETCH_ADDRESS || lead == 0) {
            held = flow.MVSKETCH_ADDRESS;
            lead = lead + 1;
        } else {
            lead = lead - 1;
        }
        address.write(cell, held);
        votes.write(cell, lead);
    }

    apply {
        locate();
        count();
        vote();
    }
}

#include "epochs.p4"
