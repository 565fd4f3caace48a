// What the rows of every program share.
#include <core.p4>
#include <tna.p4>

#include "../../common/headers.p4"
#include "../../common/rows.p4"

typedef bit<(MVSKETCH_WIDTH_BITS)> column_t;

// What a first pass found in one row. An ALU reports two comparisons as one bit of four, the bit
// numbered (first + 2 * second): here, whether the key matched and whether the votes sufficed.
typedef bit<4> verdict_t;
const verdict_t OUTVOTES_THE_CANDIDATE = 0b0001;
const verdict_t CANCELS_VOTES          = 0b0100;

// One stateful ALU changes two words at once, which keeps a key and its votes in step.
struct candidate_t {
    bit<32> votes;
    bit<32> address;
}

// A reflected CRC-32, as on BMv2. Each access hashes for itself: handing a cell on costs a stage.
#define MVSKETCH_POLYNOMIAL \
    CRCPolynomial<bit<32>>(polynomial, true, false, false, 0xffffffff, 0xffffffff) crc;
#define MVSKETCH_HASH(name) Hash<column_t>(HashAlgorithm_t.CUSTOM, crc) name;

// MVSKETCH_BARE leaves out the second bank and the totals, for comparison with the paper.
#ifdef MVSKETCH_BARE
#undef MVSKETCH_CELLS
#define MVSKETCH_CELLS (1 << MVSKETCH_WIDTH_BITS)
#define MVSKETCH_CELL(hash) hash.get({MVSKETCH_KEY})
typedef column_t cell_t;
#else
#define MVSKETCH_CELL(hash) (bank ++ hash.get({MVSKETCH_KEY}))
typedef bit<(MVSKETCH_WIDTH_BITS + 1)> cell_t;
#endif

// A register of plain sums, and the action that adds to it.
#define MVSKETCH_COUNTERS(name, add, amount)                \
    Register<bit<32>, cell_t>(MVSKETCH_CELLS) name;         \
    RegisterAction<bit<32>, cell_t, void>(name) add = {     \
        void apply(inout bit<32> sum) { sum = sum + amount; } \
    };
