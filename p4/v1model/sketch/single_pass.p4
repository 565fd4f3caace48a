// Bytes by one address, in one pass: Algorithm 6's two branches, with votes that stop at zero.
//
// `opposed` counts the bytes that voted against a candidate. Every byte that a flow won as the
// candidate and lost again was met by an opposing byte of another flow. So a flow has at most
// `opposed` bytes, and the candidate at most `opposed + votes`.
#include "row.p4"

#define MVSKETCH_PROGRAM MVSKETCH_JOIN(single_pass_, MVSKETCH_ADDRESS)

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, inout bit<1> pending) {
    register<bit<32>>(MVSKETCH_CELLS) total;
    register<bit<32>>(MVSKETCH_CELLS) address;
    register<bit<32>>(MVSKETCH_CELLS) votes;
    register<bit<32>>(MVSKETCH_CELLS) opposed;

    bit<32> against;

    MVSKETCH_LOCATE(flow.MVSKETCH_ADDRESS)

    action count() MVSKETCH_ADD(total, cell, length)

    action vote() {
        bit<32> held;
        bit<32> lead;
        address.read(held, cell);
        votes.read(lead, cell);
        if (held == flow.MVSKETCH_ADDRESS || lead == 0) {
            held = flow.MVSKETCH_ADDRESS;
            lead = lead + length;
            against = 0;
        } else {
            lead = lead |-| length;
            against = length;
        }
        address.write(cell, held);
        votes.write(cell, lead);
    }

    action oppose() MVSKETCH_ADD(opposed, cell, against)

    apply {
        locate();
        count();
        vote();
        oppose();
    }
}

#include "epochs.p4"
