//! The full parser, in stages that the verifier can afford.
//!
//! Each stage is a function that leaves its result in a map, whose contents the verifier does not
//! follow. All the ways through one stage then look alike, and the next is walked only once.

use mvsketch_common::layout::Head;
use mvsketch_common::parser::link::{self, Payload};
use mvsketch_common::parser::{self, Packet, Parsed, Reason, plain, tunnel};
use mvsketch_common::steer::return_nothing;

use crate::buffer::Buffer;
use crate::maps::settings;

/// Parses a plain frame, and says whether it was one.
#[inline(always)]
pub fn plain(first: Buffer, parsed: &mut Parsed) -> bool {
    plain::ethernet(first, 0, |_, found| *parsed = found).is_some()
}

/// Parses any Ethernet frame. One without an IP packet still leaves a key.
#[inline(always)]
pub fn ethernet(packet: &impl Packet, parsed: &mut Parsed) -> Result<(), Reason> {
    match link::ethernet(packet, 0) {
        Ok(payload) => outer(packet, &payload, parsed),
        Err(reason) => {
            *parsed = Parsed::without_ip(packet, None);
            Err(reason)
        }
    }
}

/// The same for what starts at `payload`.
#[inline(never)]
pub fn outer(packet: &impl Packet, payload: &Payload, parsed: &mut Parsed) -> Result<(), Reason> {
    let result =
        parser::parse(packet, *payload, settings().decap != 0).map(|found| *parsed = found);
    if result.is_err() {
        *parsed = Parsed::without_ip(packet, Some(*payload));
    }
    result
}

/// Replaces a tunnel's packet by the one inside it.
#[inline(never)]
pub fn enter_tunnel(packet: &impl Packet, parsed: &mut Parsed) {
    if let Some(inner) = tunnel::inner(packet, parsed) {
        *parsed = inner;
    }
    return_nothing();
}

/// Parses the frame inside a mirror's tunnel. A second call of [`outer`] would take the verifier
/// twice as long.
#[inline(never)]
pub fn inner_frame(packet: &impl Packet, head: &mut Head) -> Result<(), Reason> {
    let payload = link::ethernet(packet, head.inner_frame.start);
    head.packet = Parsed::default();
    let payload = payload?.blurred(packet.blur());
    let result =
        parser::parse(packet, payload, settings().decap != 0).map(|found| head.packet = found);
    if result.is_err() {
        head.packet = Parsed::without_ip(packet, Some(payload));
    }
    result
}

/// Where the head's packet ends by its IP header, or else by its bytes so far.
#[inline(never)]
pub fn stated_end(packet: &impl Packet, head: &Head) -> u64 {
    let end = head.packet.stated_end(packet);
    (packet.blur()).word(end.map_or(head.traffic.bytes, |end| end as u64))
}
