// Bytes by one address, in one pass. The v1model version explains the bounds.
#include "row.p4"

#define MVSKETCH_KEY flow.MVSKETCH_ADDRESS

control Row(in flow_t flow, in bit<32> length, in bit<1> bank)(bit<32> polynomial) {
    MVSKETCH_HASH

    MVSKETCH_COUNTERS(total, count, length)

    Register<candidate_t, cell_t>(MVSKETCH_CELLS) candidate;
    RegisterAction<candidate_t, cell_t, bit<1>>(candidate) vote = {
        void apply(inout candidate_t held, out bit<1> against) {
            if (held.address == MVSKETCH_KEY || held.votes == 0) {
                held.address = MVSKETCH_KEY;
                held.votes = held.votes + length;
                against = 0;
            } else {
                held.votes = held.votes |-| length;
                against = 1;
            }
        }
    };

    MVSKETCH_COUNTERS(opposed, oppose, length)

    apply {
        MVSKETCH_LOCATE
        count.execute(MVSKETCH_CELL);
        bit<1> against = vote.execute(MVSKETCH_CELL);
        if (against == 1) {
            oppose.execute(MVSKETCH_CELL);
        }
    }
}

#include "epochs.p4"
