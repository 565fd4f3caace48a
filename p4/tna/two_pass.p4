#include "sketch/two_pass.p4"
#include "wire.p4"
