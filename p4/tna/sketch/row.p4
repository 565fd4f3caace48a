// What the rows of every program share.
#include <core.p4>
#include <tna.p4>

#include "../../common/headers.p4"
#include "../../common/rows.p4"

typedef bit<(MVSKETCH_WIDTH_BITS)> column_t;

const ResubmitType_t MVSKETCH_RESUBMIT = 1;

// One stateful ALU changes two words at once, which keeps a key and its votes in step.
struct candidate_t {
    bit<32> votes;
    bit<32> address;
}

// A reflected CRC-32, as on BMv2.
#define MVSKETCH_HASH                                                                   \
    CRCPolynomial<bit<32>>(polynomial, true, false, false, 0xffffffff, 0xffffffff) crc; \
    Hash<column_t>(HashAlgorithm_t.CUSTOM, crc) hash;                                   \
    MVSKETCH_COLUMN

// MVSKETCH_BARE leaves out the second bank and the totals, for comparison with the paper. Each
// access then hashes for itself. The compiler cannot join a bank to a hash, so otherwise the column
// is found a stage earlier.
#ifdef MVSKETCH_BARE
#undef MVSKETCH_CELLS
#define MVSKETCH_CELLS (1 << MVSKETCH_WIDTH_BITS)
#define MVSKETCH_COLUMN
#define MVSKETCH_LOCATE
#define MVSKETCH_CELL hash.get({MVSKETCH_KEY})
typedef column_t cell_t;
#else
// As a plain statement, it would be merged with the next access, which would see no column yet.
#define MVSKETCH_COLUMN \
    column_t column;    \
    action locate() { column = hash.get({MVSKETCH_KEY}); }
#define MVSKETCH_LOCATE locate();
#define MVSKETCH_CELL (bank ++ column)
typedef bit<(MVSKETCH_WIDTH_BITS + 1)> cell_t;
#endif

// A register of sums, and the action that adds to it. A sum stops at 2^32 - 1. No other register of
// a bucket exceeds its total, so a total below that shows that none has wrapped.
#define MVSKETCH_COUNTERS(name, add, amount)                    \
    Register<bit<32>, cell_t>(MVSKETCH_CELLS) name;             \
    RegisterAction<bit<32>, cell_t, void>(name) add = {         \
        void apply(inout bit<32> sum) { sum = sum |+| amount; } \
    };
