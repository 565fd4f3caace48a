// The sketch as a program calls it: the rows, with exact totals beside them.
// The file that includes this one defines Row.

// What a packet carries from its first pass to its second.
header mvsketch_pass_h {
    // A bit for each row in which it outvoted the candidate. Zero when the packet arrives.
    bit<8> pending;
    // 0 or 1. The compiler can resubmit only whole bytes.
    bit<8> bank;
}

#ifdef MVSKETCH_TWO_PASSES
#define MVSKETCH_DECLARE_ROW(row, polynomial) Row(polynomial, 1 << row) row_##row;
#define MVSKETCH_APPLY_ROW(row, polynomial) \
    row_##row.apply(flow, length, pass.bank[0:0], second_pass, pass.pending, resubmit_type);
#else
#define MVSKETCH_DECLARE_ROW(row, polynomial) Row(polynomial) row_##row;
#define MVSKETCH_APPLY_ROW(row, polynomial) row_##row.apply(flow, length, pass.bank[0:0]);
#endif

// Call it once in each pass of every frame. When it sets `resubmit_type`, the deparser must
// resubmit the frame with `pass`.
control MvSketch(in flow_t flow, in bit<32> length, in bool second_pass,
                 inout mvsketch_pass_h pass, inout ResubmitType_t resubmit_type) {
    MVSKETCH_EACH_ROW(MVSKETCH_DECLARE_ROW)

    // By bank and outcome.
    Counter<bit<64>, bit<4>>(16, CounterType_t.PACKETS_AND_BYTES) frames;

    apply {
        if (flow.outcome == OUTCOME_KEYED) {
            MVSKETCH_EACH_ROW(MVSKETCH_APPLY_ROW)
        }
#ifndef MVSKETCH_BARE
        if (!second_pass) {
            // The counter sees the checksum too.
            frames.count(pass.bank[0:0] ++ flow.outcome, 4);
        }
#endif
    }
}
