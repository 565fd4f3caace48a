#include "sketch/five_tuple.p4"
#include "wire.p4"
