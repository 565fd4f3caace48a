#include "sketch/packets.p4"
#include "wire.p4"
