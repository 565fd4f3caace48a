//! Per-Packet Information: a header of any length, and then a frame of the link type that it names.

use mvsketch_common::parser::link::{LLC, Payload};
use mvsketch_common::parser::{Packet, Reason};

use super::LinkType;

/// What PPI was made for.
pub const WIFI: LinkType = LinkType(105);

/// The link type of the frame inside, and its offset.
pub fn inner(frame: &[u8]) -> Option<(LinkType, usize)> {
    let [first, link_type] = frame.words(0)?;
    Some((LinkType(link_type as u16), (first >> 16) as usize))
}

/// Steps over the header of an 802.11 frame that holds one packet in the clear.
pub fn wifi(frame: &[u8]) -> Result<Payload, Reason> {
    const DATA: u8 = 0x08;
    const QOS_DATA: u8 = 0x88;
    const FOUR_ADDRESSES: u8 = 0x03;
    const PROTECTED: u8 = 0x40;
    const HT_CONTROL: u8 = 0x80;
    const AGGREGATE: u8 = 0x80;
    let [kind, flags] = *frame.first_chunk().ok_or(Reason::Truncated)?;
    let at = 24 + 6 * usize::from(flags & FOUR_ADDRESSES == FOUR_ADDRESSES);
    let at = match kind {
        _ if flags & PROTECTED != 0 => return Err(Reason::NotIp),
        DATA => at,
        QOS_DATA if frame.get(at).ok_or(Reason::Truncated)? & AGGREGATE == 0 => {
            at + 2 + 4 * usize::from(flags & HT_CONTROL != 0)
        }
        _ => return Err(Reason::NotIp),
    };
    Ok(Payload { ethertype: LLC, at })
}
