// Bytes by one address: the paper's Algorithm 5, made safe for second passes that come late.
// The v1model version explains how.
#include "row.p4"

#define MVSKETCH_KEY flow.MVSKETCH_ADDRESS
#define MVSKETCH_TWO_PASSES

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, in bool second_pass,
            inout verdict_t verdict)(bit<32> polynomial) {
    MVSKETCH_POLYNOMIAL
    MVSKETCH_HASH(total_hash)
    MVSKETCH_HASH(vote_hash)
    MVSKETCH_HASH(take_over_hash)
    MVSKETCH_HASH(cancel_hash)
    MVSKETCH_HASH(cancel_lead_hash)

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
            if (held.address == MVSKETCH_KEY) {
                held.votes = held.votes + length;
            } else if (held.votes < length) {
                beaten = held.votes;
                held.votes = length - held.votes;
                held.address = MVSKETCH_KEY;
            }
        }
    };

    bit<32> lead;
    MVSKETCH_COUNTERS(cancelled, cancel, length)
    RegisterAction<bit<32>, cell_t, void>(cancelled) cancel_lead = {
        void apply(inout bit<32> sum) { sum = sum + lead; }
    };

    apply {
        if (!second_pass) {
            count.execute(MVSKETCH_CELL(total_hash));
            verdict = vote.execute(MVSKETCH_CELL(vote_hash));
            if (verdict == CANCELS_VOTES) {
                cancel.execute(MVSKETCH_CELL(cancel_hash));
            }
        } else if (verdict == OUTVOTES_THE_CANDIDATE) {
            lead = take_over.execute(MVSKETCH_CELL(take_over_hash));
            cancel_lead.execute(MVSKETCH_CELL(cancel_lead_hash));
        }
    }
}

#include "epochs.p4"
