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
    Register<half_key_t, cell_t>(MVSKETCH_CELLS) name;                      \
    RegisterAction<half_key_t, cell_t, bit<8>>(name) name##_compare = {     \
        void apply(inout half_key_t held, out bit<8> differs) {             \
            differs = 0;                                                    \
            if (held.first != a || held.second != b) { differs = 1; }       \
        }                                                                   \
    };                                                                      \
    RegisterAction<half_key_t, cell_t, bit<8>>(name) name##_replace = {     \
        void apply(inout half_key_t held, out bit<8> differs) {             \
            differs = 0;                                                    \
            if (held.first != a || held.second != b) { differs = 1; }       \
            held.first = a;                                                 \
            held.second = b;                                                \
        }                                                                   \
    };

control Row(in flow_t flow, in bit<32> length, in bit<1> bank, in bool second_pass,
            inout bit<8> pending, inout ResubmitType_t resubmit_type)
           (bit<32> polynomial, bit<8> row_bit) {
    MVSKETCH_HASH

    MVSKETCH_COUNTERS(total, count, length)
    MVSKETCH_HALF_KEY(addresses, flow.src, flow.dst)
    MVSKETCH_HALF_KEY(transport, flow.ports, (bit<32>)flow.proto)

    Register<tally_t, cell_t>(MVSKETCH_CELLS) tally;
    RegisterAction<tally_t, cell_t, void>(tally) support = {
        void apply(inout tally_t held) {
            held.votes = held.votes + length;
        }
    };
    RegisterAction<tally_t, cell_t, bit<1>>(tally) oppose = {
        void apply(inout tally_t held, out bit<1> outvotes) {
            outvotes = 0;
            if (held.votes >= length) {
                held.votes = held.votes - length;
                held.cancelled = held.cancelled + length;
            } else {
                outvotes = 1;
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

    action come_again() {
        pending = pending | row_bit;
        resubmit_type = MVSKETCH_RESUBMIT;
    }

    apply {
        MVSKETCH_LOCATE
        // Whole bytes: two bits would share a container, which one stage can write only once.
        bit<8> other_addresses;
        bit<8> other_transport;
        if (!second_pass) {
            other_addresses = addresses_compare.execute(MVSKETCH_CELL);
            other_transport = transport_compare.execute(MVSKETCH_CELL);
            count.execute(MVSKETCH_CELL);
            if (other_addresses == 0 && other_transport == 0) {
                support.execute(MVSKETCH_CELL);
            } else {
                bit<1> outvotes = oppose.execute(MVSKETCH_CELL);
                if (outvotes == 1) {
                    come_again();
                }
            }
        } else if (pending & row_bit != 0) {
            other_addresses = addresses_replace.execute(MVSKETCH_CELL);
            other_transport = transport_replace.execute(MVSKETCH_CELL);
            if (other_addresses == 0 && other_transport == 0) {
                support.execute(MVSKETCH_CELL);
            } else {
                take_over.execute(MVSKETCH_CELL);
            }
        }
    }
}

#include "epochs.p4"
