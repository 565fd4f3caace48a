// Packets by one address, in one pass: the paper's Algorithm 6.
#include "row.p4"

#define MVSKETCH_KEY flow.MVSKETCH_ADDRESS
#define MVSKETCH_COUNTS_PACKETS

control Row(in flow_t flow, in bit<32> length, in bit<1> bank)(bit<32> polynomial) {
    MVSKETCH_HASH

    MVSKETCH_COUNTERS(total, count, 1)

    Register<candidate_t, cell_t>(MVSKETCH_CELLS) candidate;
    RegisterAction<candidate_t, cell_t, void>(candidate) vote = {
        void apply(inout candidate_t held) {
            if (held.address == MVSKETCH_KEY || held.votes == 0) {
                held.address = MVSKETCH_KEY;
                held.votes = held.votes + 1;
            } else {
                held.votes = held.votes - 1;
            }
        }
    };

    apply {
        MVSKETCH_LOCATE
        count.execute(MVSKETCH_CELL);
        vote.execute(MVSKETCH_CELL);
    }
}

#include "epochs.p4"
