// Bytes by one address: the paper's Algorithm 5, made safe for second passes that come late.
// The v1model version explains how.
#include "row.p4"

#define MVSKETCH_KEY flow.MVSKETCH_ADDRESS
#define MVSKETCH_TWO_PASSES

// What a first pass found. An ALU reports two comparisons as one bit of four, the bit
// numbered (first + 2 * second): here, whether the key matched and whether the votes sufficed.
typedef bit<4> verdict_t;
const verdict_t OUTVOTES_THE_CANDIDATE = 0b0001;
const verdict_t CANCELS_VOTES          = 0b0100;

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, in bool second_pass,
            inout bit<8> pending, inout ResubmitType_t resubmit_type)
           (bit<32> polynomial, bit<8> row_bit) {
    MVSKETCH_HASH

    MVSKETCH_COUNTERS(total, count, length)

    Register<candidate_t, cell_t>(MVSKETCH_CELLS) candidate;
    RegisterAction<candidate_t, cell_t, verdict_t>(candidate) vote = {
        void apply(inout candidate_t held, out verdict_t compared) {
            compared = this.predicate(held.address == MVSKETCH_KEY, held.votes >= length);
            if (held.address == MVSKETCH_KEY) {
                held.votes = held.votes + length;
            } else if (held.votes >= length) {
                held.votes = held.votes - length;
            }
        }
    };
    RegisterAction<candidate_t, cell_t, bit<32>>(candidate) take_over = {
        void apply(inout candidate_t held, out bit<32> beaten) {
            beaten = 0;
            // This branch comes first: after a write in any branch, the compiler would output the
            // new votes in place of the old.
            if (held.address != MVSKETCH_KEY) {
                if (held.votes < length) {
                    beaten = held.votes;
                    held.votes = length - held.votes;
                    held.address = MVSKETCH_KEY;
                }
            } else {
                held.votes = held.votes + length;
            }
        }
    };

    bit<32> lead;
    MVSKETCH_COUNTERS(cancelled, cancel, length)
    RegisterAction<bit<32>, cell_t, void>(cancelled) cancel_lead = {
        void apply(inout bit<32> sum) { sum = sum + lead; }
    };

    action come_again() {
        pending = pending | row_bit;
        resubmit_type = MVSKETCH_RESUBMIT;
    }

    apply {
        MVSKETCH_LOCATE
        if (!second_pass) {
            count.execute(MVSKETCH_CELL);
            verdict_t verdict = vote.execute(MVSKETCH_CELL);
            if (verdict == CANCELS_VOTES) {
                cancel.execute(MVSKETCH_CELL);
            } else if (verdict == OUTVOTES_THE_CANDIDATE) {
                come_again();
            }
        } else if (pending & row_bit != 0) {
            lead = take_over.execute(MVSKETCH_CELL);
            cancel_lead.execute(MVSKETCH_CELL);
        }
    }
}

#include "epochs.p4"
