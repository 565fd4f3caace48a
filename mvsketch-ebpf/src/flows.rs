//! The full parser, in stages that the verifier can afford.
//!
//! Each stage is a function that leaves its result in a map, whose contents the verifier does not
//! follow. All the ways through one stage then look alike, and the next is walked only once.

use mvsketch_common::parser::link::Payload;
use mvsketch_common::parser::{self, Flow, Packet, Reason};

/// Writes the flow of what starts at `payload`.
#[inline(never)]
pub fn outer(packet: &impl Packet, payload: &Payload, flow: &mut Flow) -> Result<(), Reason> {
    parser::flow(packet, *payload).map(|parsed| *flow = parsed)
}

/// Replaces a tunnel's flow by the one inside it.
#[inline(never)]
pub fn enter_tunnel(packet: &impl Packet, flow: &mut Flow) {
    if let Some(inner) = parser::inner(packet, flow) {
        *flow = inner;
    }
    crate::return_nothing();
}
