// Bytes by one address: the paper's Algorithm 5, made safe for second passes that come late.
//
// A first pass that would change the candidate leaves the bucket's key and votes alone. The second
// pass looks at them afresh, and changes both at once. If the candidate has meanwhile grown too
// strong, the packet casts no vote. `cancelled` counts only bytes that met another flow's, which
// keeps the bounds true.
#include "row.p4"

#define MVSKETCH_PROGRAM MVSKETCH_JOIN(two_pass_, MVSKETCH_ADDRESS)

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, inout bit<1> pending) {
    register<bit<32>>(MVSKETCH_CELLS) total;
    register<bit<32>>(MVSKETCH_CELLS) address;
    register<bit<32>>(MVSKETCH_CELLS) votes;
    register<bit<32>>(MVSKETCH_CELLS) cancelled;

    bit<32> met;

    MVSKETCH_LOCATE(flow.MVSKETCH_ADDRESS)

    action count() MVSKETCH_ADD(total, cell, length)

    action vote() {
        bit<32> held;
        bit<32> lead;
        address.read(held, cell);
        votes.read(lead, cell);
        bool second_pass = pending == 1;
        pending = 0;
        met = 0;
        if (held == flow.MVSKETCH_ADDRESS) {
            lead = lead + length;
        } else if (lead >= length) {
            if (!second_pass) {
                met = length;
                lead = lead - length;
            }
        } else if (second_pass) {
            met = lead;
            lead = length - lead;
            held = flow.MVSKETCH_ADDRESS;
        } else {
            pending = 1;
        }
        address.write(cell, held);
        votes.write(cell, lead);
    }

    action cancel() MVSKETCH_ADD(cancelled, cell, met)

    apply {
        locate();
        if (pending == 0) {
            count();
        }
        vote();
        cancel();
    }
}

#include "epochs.p4"
