// Compile-time settings. Override them with -D.
#ifndef MVSKETCH_SETTINGS_P4
#define MVSKETCH_SETTINGS_P4

#ifndef MVSKETCH_ROWS
#define MVSKETCH_ROWS 1
#endif
#if MVSKETCH_ROWS < 1 || MVSKETCH_ROWS > 8
#error "MVSKETCH_ROWS must be from 1 to 8"
#endif

// A row has 2^MVSKETCH_WIDTH_BITS buckets in each bank.
#ifndef MVSKETCH_WIDTH_BITS
#define MVSKETCH_WIDTH_BITS 11
#endif
#if MVSKETCH_WIDTH_BITS < 6 || MVSKETCH_WIDTH_BITS > 20
#error "MVSKETCH_WIDTH_BITS must be from 6 to 20"
#endif

// The key of the programs that count by one address: src or dst.
#ifndef MVSKETCH_ADDRESS
#define MVSKETCH_ADDRESS src
#endif

// The cells of a row's register: bank 0, then bank 1.
#define MVSKETCH_CELLS (2 << MVSKETCH_WIDTH_BITS)

#endif
