// The sketch as a program calls it: the rows, with banks and exact totals around them.
// The file that includes this one defines Row and MVSKETCH_PROGRAM.

// What a packet carries from its first pass to its second. All zero when the packet arrives.
struct mvsketch_pass_t {
    // A bit for each row that still owes this packet's vote.
    bit<8> pending;
    bit<1> bank;
}

#define MVSKETCH_DECLARE_ROW(row, polynomial) Row() row_##row;
#define MVSKETCH_APPLY_ROW(row, polynomial)                                 \
    if (!second_pass || pass.pending[row:row] == 1) {                       \
        row_##row.apply(flow, length, pass.bank, pass.pending[row:row]);    \
    }

// Call it once in each pass of every frame. When it leaves `pass.pending` other than zero, resubmit
// the frame with `pass`, and do not forward it yet.
control MvSketch(in flow_t flow, in bit<32> length, inout mvsketch_pass_t pass) {
    // The number of the epoch, which the reader sets. Its lowest bit picks the bank, and its name
    // tells the reader which program this is.
    register<bit<32>>(1) MVSKETCH_JOIN(mvsketch_, MVSKETCH_PROGRAM);
    // By bank and outcome.
    register<bit<64>>(16) frames;
    register<bit<64>>(16) bytes;
    // By bank: the frames whose last pass is over.
    register<bit<64>>(2) finished;

    MVSKETCH_EACH_ROW(MVSKETCH_DECLARE_ROW)

    // BMv2 locks an action's registers together. So once the reader has changed the epoch, every
    // frame that saw the old one is in `frames`, and the bank is still when `finished` catches up.
    action enter() {
        bit<32> epoch;
        MVSKETCH_JOIN(mvsketch_, MVSKETCH_PROGRAM).read(epoch, 0);
        pass.bank = epoch[0:0];
        bit<32> index = (bit<32>)(pass.bank ++ flow.outcome);
        bit<64> sum;
        frames.read(sum, index);
        frames.write(index, sum + 1);
        bytes.read(sum, index);
        bytes.write(index, sum + (bit<64>)length);
    }

    action finish() {
        bit<64> sum;
        finished.read(sum, (bit<32>)pass.bank);
        finished.write((bit<32>)pass.bank, sum + 1);
    }

    apply {
        bool second_pass = pass.pending != 0;
        if (!second_pass) {
            enter();
        }
        if (flow.outcome == OUTCOME_KEYED) {
            MVSKETCH_EACH_ROW(MVSKETCH_APPLY_ROW)
        }
        if (pass.pending == 0) {
            finish();
        }
    }
}
