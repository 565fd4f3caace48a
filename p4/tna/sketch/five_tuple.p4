// Bytes by 5-tuple: the paper's Algorithm 4, made safe for second passes that come late.
// The v1model version explains how.
#include "row.p4"

#define MVSKETCH_KEY flow.src, flow.dst, flow.ports, flow.proto
#define MVSKETCH_TWO_PASSES

struct half_key_t {
    bit<32> first;
    bit<32> second;
}

struct tally_t {
    bit<32> votes;
    bit<32> cancelled;
}

// Half of the candidate's key. Both actions tell whether it differed from the packet's.
#define MVSKETCH_HALF_KEY(name, a, b)                                       \
    MVSKETCH_HASH(name##_compare_hash)                                      \
    MVSKETCH_HASH(name##_replace_hash)                                      \
    Register<half_key_t, cell_t>(MVSKETCH_CELLS) name;                      \
    RegisterAction<half_key_t, cell_t, bit<1>>(name) name##_compare = {     \
        void apply(inout half_key_t held, out bit<1> differs) {             \
            differs = 0;                                                    \
            if (held.first != a || held.second != b) { differs = 1; }       \
        }                                                                   \
    };                                                                      \
    RegisterAction<half_key_t, cell_t, bit<1>>(name) name##_replace = {     \
        void apply(inout half_key_t held, out bit<1> differs) {             \
            differs = 0;                                                    \
            if (held.first != a || held.second != b) { differs = 1; }       \
            held.first = a;                                                 \
            held.second = b;                                                \
        }                                                                   \
    };

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, in bool second_pass,
            inout verdict_t verdict)(bit<32> polynomial) {
    MVSKETCH_POLYNOMIAL
    MVSKETCH_HASH(total_hash)
    MVSKETCH_HASH(support_hash)
    MVSKETCH_HASH(oppose_hash)
    MVSKETCH_HASH(take_over_hash)

    MVSKETCH_COUNTERS(total, count, length)
    MVSKETCH_HALF_KEY(addresses, flow.src, flow.dst)
    MVSKETCH_HALF_KEY(transport, flow.ports, (bit<32>)flow.proto)

    Register<tally_t, cell_t>(MVSKETCH_CELLS) tally;
    RegisterAction<tally_t, cell_t, void>(tally) support = {
        void apply(inout tally_t held) {
            held.votes = held.votes + length;
        }
    };
    RegisterAction<tally_t, cell_t, verdict_t>(tally) oppose = {
        void apply(inout tally_t held, out verdict_t found) {
            found = 0;
            if (held.votes >= length) {
                held.votes = held.votes - length;
                held.cancelled = held.cancelled + length;
            } else {
                found = OUTVOTES_THE_CANDIDATE;
            }
        }
    };
    RegisterAction<tally_t, cell_t, void>(tally) take_over = {
        void apply(inout tally_t held) {
            if (held.votes >= length) {
                held.cancelled = held.cancelled + length;
                held.votes = 0;
            } else {
                held.cancelled = held.cancelled + held.votes;
                held.votes = length - held.votes;
            }
        }
    };

    apply {
        bit<1> other_addresses;
        bit<1> other_transport;
        if (!second_pass) {
            other_addresses = addresses_compare.execute(MVSKETCH_CELL(addresses_compare_hash));
            other_transport = transport_compare.execute(MVSKETCH_CELL(transport_compare_hash));
            count.execute(MVSKETCH_CELL(total_hash));
            if (other_addresses == 0 && other_transport == 0) {
                support.execute(MVSKETCH_CELL(support_hash));
            } else {
                verdict = oppose.execute(MVSKETCH_CELL(oppose_hash));
            }
        } else if (verdict == OUTVOTES_THE_CANDIDATE) {
            other_addresses = addresses_replace.execute(MVSKETCH_CELL(addresses_replace_hash));
            other_transport = transport_replace.execute(MVSKETCH_CELL(transport_replace_hash));
            if (other_addresses == 0 && other_transport == 0) {
                support.execute(MVSKETCH_CELL(support_hash));
            } else {
                take_over.execute(MVSKETCH_CELL(take_over_hash));
            }
        }
    }
}

#include "epochs.p4"
