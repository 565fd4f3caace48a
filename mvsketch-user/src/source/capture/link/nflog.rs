//! Netfilter's log: four bytes, and then attributes, of which the IP packet is the last.

use mvsketch_common::parser::link::{IPV4, IPV6, Payload};
use mvsketch_common::parser::{Packet, Reason};

const HEADER: usize = 4;
/// An attribute's length and type.
const ATTRIBUTE: usize = 4;
/// It begins with the Ethernet type.
const PACKET_HEADER: u16 = 1;
const INPUT_INTERFACE: u16 = 4;
const OUTPUT_INTERFACE: u16 = 5;
const SENDER: u16 = 8;
const PACKET: u16 = 9;

pub fn payload(frame: &[u8]) -> Result<Payload, Reason> {
    let at = find(frame, PACKET).ok_or(Reason::Truncated)?;
    match frame[0] {
        2 => Payload::typed(IPV4, at),
        10 => Payload::typed(IPV6, at),
        // The families of bridges, devices and ARP.
        _ => {
            let ethertype = find(frame, PACKET_HEADER).and_then(|at| frame.be16(at));
            Payload::typed(ethertype.unwrap_or(0), at)
        }
    }
}

/// The index of the interface on which the packet came in, or else goes out.
pub fn interface(frame: &[u8]) -> Option<u32> {
    frame.be32(find(frame, INPUT_INTERFACE).or_else(|| find(frame, OUTPUT_INTERFACE))?)
}

/// The offsets of the length of the sender's address, and of the address.
pub fn sender(frame: &[u8]) -> Option<[usize; 2]> {
    find(frame, SENDER).map(|at| [at + 1, at + 4])
}

/// The offset of an attribute's value.
fn find(frame: &[u8], wanted: u16) -> Option<usize> {
    let mut at = HEADER;
    loop {
        let [a, b, c, d] = *frame.get(at..)?.first_chunk()?;
        // Both are in the capturing host's byte order, which shows, since every type is small.
        let [length, kind] = match d {
            0 | 0x80 => [[a, b], [c, d]].map(u16::from_le_bytes),
            _ => [[a, b], [c, d]].map(u16::from_be_bytes),
        };
        if kind == wanted {
            return Some(at + ATTRIBUTE);
        }
        at += usize::from(length).max(ATTRIBUTE).next_multiple_of(4);
    }
}
