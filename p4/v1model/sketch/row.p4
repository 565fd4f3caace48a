// What the rows of every program share.
#include <core.p4>
#include <v1model.p4>

#include "../../common/headers.p4"
#include "../../common/rows.p4"

// Finds a key's cell. v1model cannot state a polynomial, so the control plane sets each row's, and
// finds the hash by this action's name.
#define MVSKETCH_LOCATE(...)                                                 \
    bit<32> cell;                                                            \
    action locate() {                                                        \
        hash(cell, HashAlgorithm.crc32_custom, (bit<32>)bank << MVSKETCH_WIDTH_BITS, \
             {__VA_ARGS__}, 32w1 << MVSKETCH_WIDTH_BITS);                    \
    }

// One read, change and write of a register: all that hardware allows a pass. Counters are as wide
// as Tofino's, and wrap as they do.
#define MVSKETCH_ADD(counters, index, amount) { \
    bit<32> sum;                                \
    counters.read(sum, index);                  \
    counters.write(index, sum + (amount));      \
}
