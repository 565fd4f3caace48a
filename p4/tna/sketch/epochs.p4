// The sketch as a program calls it: the rows, with exact totals beside them.
// The file that includes this one defines Row.

const ResubmitType_t MVSKETCH_RESUBMIT = 1;

#define MVSKETCH_DECLARE_VERDICT(row, polynomial) verdict_t verdict_##row;

// What a packet carries from its first pass to its second. The verdicts are zero when it arrives.
header mvsketch_pass_h {
    @padding bit<(31 - 4 * MVSKETCH_ROWS + 32)> unused;
    bit<1> bank;
    MVSKETCH_EACH_ROW(MVSKETCH_DECLARE_VERDICT)
}

struct wide_sum_t {
    int<32> low;
    int<32> high;
}

#define MVSKETCH_DECLARE_ROW(row, polynomial) Row(polynomial) row_##row;
#ifdef MVSKETCH_TWO_PASSES
#define MVSKETCH_APPLY_ROW(row, polynomial)                                       \
    row_##row.apply(flow, length, pass.bank, second_pass, pass.verdict_##row);    \
    if (!second_pass && pass.verdict_##row == OUTVOTES_THE_CANDIDATE) {           \
        resubmit_type = MVSKETCH_RESUBMIT;                                        \
    }
#else
#define MVSKETCH_APPLY_ROW(row, polynomial) row_##row.apply(flow, length, pass.bank);
#endif

// Call it once in each pass of every frame. When it sets `resubmit_type`, the deparser must
// resubmit the frame with `pass`.
control MvSketch(in flow_t flow, in bit<32> length, in bool second_pass,
                 inout mvsketch_pass_h pass, inout ResubmitType_t resubmit_type) {
    MVSKETCH_EACH_ROW(MVSKETCH_DECLARE_ROW)

    // By bank and outcome.
    Counter<bit<64>, bit<4>>(16, CounterType_t.PACKETS_AND_BYTES) frames;

    // By bank: the sum of `length` in 64 bits. A row whose totals add up to less has wrapped.
    Register<wide_sum_t, bit<1>>(2) entered;
    RegisterAction<wide_sum_t, bit<1>, void>(entered) enter = {
        void apply(inout wide_sum_t sum) {
            if (sum.low < 0 && sum.low + (int<32>)length >= 0) {
                sum.high = sum.high + 1;
            }
            sum.low = sum.low + (int<32>)length;
        }
    };

    apply {
        if (flow.outcome == OUTCOME_KEYED) {
            MVSKETCH_EACH_ROW(MVSKETCH_APPLY_ROW)
        }
#ifndef MVSKETCH_BARE
        if (!second_pass) {
            // The counter sees the checksum too.
            frames.count(pass.bank ++ flow.outcome, 4);
#ifndef MVSKETCH_COUNTS_PACKETS
            if (flow.outcome == OUTCOME_KEYED) {
                enter.execute(pass.bank);
            }
#endif
        }
#endif
    }
}
