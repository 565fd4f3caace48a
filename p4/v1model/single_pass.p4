#include "sketch/single_pass.p4"
#include "wire.p4"
