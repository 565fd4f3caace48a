// P4 has no arrays of controls, so the rows are spelled out: MVSKETCH_EACH_ROW(F) is
// F(row, polynomial) for each row in use.
//
// A CRC is linear: two keys that collide under one seed collide under every seed. Each row
// therefore has a polynomial of its own.
#ifndef MVSKETCH_ROWS_P4
#define MVSKETCH_ROWS_P4

#include "settings.p4"

#define MVSKETCH_ROWS_1(F) F(0, 0x04c11db7)
#define MVSKETCH_ROWS_2(F) MVSKETCH_ROWS_1(F) F(1, 0x1edc6f41)
#define MVSKETCH_ROWS_3(F) MVSKETCH_ROWS_2(F) F(2, 0x741b8cd7)
#define MVSKETCH_ROWS_4(F) MVSKETCH_ROWS_3(F) F(3, 0x814141ab)
#define MVSKETCH_ROWS_5(F) MVSKETCH_ROWS_4(F) F(4, 0xa833982b)
#define MVSKETCH_ROWS_6(F) MVSKETCH_ROWS_5(F) F(5, 0xf4acfb13)
#define MVSKETCH_ROWS_7(F) MVSKETCH_ROWS_6(F) F(6, 0x32583499)
#define MVSKETCH_ROWS_8(F) MVSKETCH_ROWS_7(F) F(7, 0x8001801b)

// The extra level expands the arguments before it joins them.
#define MVSKETCH_JOIN_(a, b) a##b
#define MVSKETCH_JOIN(a, b) MVSKETCH_JOIN_(a, b)
#define MVSKETCH_EACH_ROW(F) MVSKETCH_JOIN(MVSKETCH_ROWS_, MVSKETCH_ROWS)(F)

#endif
