//! Offloaded packets. With TSO, GSO or GRO on, a capture holds one large packet where the wire had
//! many frames, each with its own headers. They are counted as `mvsketch-ebpf/src/tc/segments.rs`
//! counts them, but a capture lacks the size of a segment, so the MTU gives it.

use mvsketch_common::parser::header::protocol::{SCTP, TCP, UDP};
use mvsketch_common::parser::header::{ipv6, tcp, udp};
use mvsketch_common::parser::{Packet, Parsed, tag, tunnel};
use mvsketch_common::{Field, Key};

use super::parser::Dissected;

pub const USUAL_MTU: usize = 1500;
/// Switches and cards carry no more.
const LARGEST_MTU: usize = 9216;
/// Twice BIG TCP's limit. A record that claims more is damaged.
const LARGEST_PACKET: usize = 1 << 20;

/// A packet that is too large for the MTU.
pub struct Oversized {
    /// The bytes that each of its frames repeats.
    headers: usize,
    data: usize,
    /// The data in each frame but the last.
    segment: usize,
    /// The offset of the IP header whose length is the key's.
    network: usize,
    is_tcp: bool,
}

impl Oversized {
    pub fn of(packet: &Dissected, mtu: usize) -> Option<Self> {
        const SCTP_HEADER: usize = 12;
        const SHORTEST_TCP_HEADER: usize = 20;
        let (frame, ip) = (&packet.frame, packet.ip.as_ref().ok()?);
        let link_header = tag::untag(frame, packet.payload.ok()?).0.at;
        let length = frame.length().min(ip.outer.end);
        if length <= link_header + mtu || length > LARGEST_PACKET {
            return None;
        }
        let inner = tunnel::inner(frame, &ip.outer).unwrap_or(ip.outer);
        let transport_header = match inner.proto() {
            _ if ip.outer.key.get(Field::Frag) | inner.key.get(Field::Frag) != 0 => return None,
            TCP => (frame.be16(inner.transport + tcp::LENGTH_AND_FLAGS))
                .map_or(SHORTEST_TCP_HEADER, |half| usize::from(half >> 12) * 4),
            UDP => udp::SIZE,
            SCTP => SCTP_HEADER,
            _ => return None,
        };
        let end_of_headers = inner.transport + transport_header;
        let headers = end_of_headers - jumbo_header(frame, &inner);
        Some(Self {
            headers,
            data: length
                .checked_sub(end_of_headers)
                .filter(|&data| data > 0)?,
            segment: (link_header + mtu)
                .checked_sub(headers)
                .filter(|&room| room > 0)?,
            network: ip.counted.network,
            is_tcp: inner.proto() == TCP,
        })
    }

    /// Whether it is no jumbo frame: it fits no link, or is made of whole TCP segments.
    pub fn is_surely_offloaded(&self, mtu: usize) -> bool {
        self.data + mtu > LARGEST_MTU + self.segment
            || (self.is_tcp && self.data.is_multiple_of(self.segment))
    }

    /// The key and the size of each frame. Only the last has TCP's FIN and PSH.
    pub fn frames(&self, key: Key) -> impl Iterator<Item = (Key, u32)> {
        const FIN_AND_PSH: u64 = 0x09;
        (0..self.data).step_by(self.segment).map(move |start| {
            let (mut key, left) = (key, self.data - start);
            let length = self.headers + left.min(self.segment);
            key.set(Field::Len, (length - self.network) as u64);
            if left > self.segment {
                key.set(Field::Flags, key.get(Field::Flags) & !FIN_AND_PSH);
            }
            (key, length as u32)
        })
    }
}

/// BIG TCP keeps an IPv6 packet's length in a hop-by-hop header that never reaches the wire.
fn jumbo_header(frame: &impl Packet, parsed: &Parsed) -> usize {
    const SIZE: usize = 8;
    const TCP_NEXT_AND_JUMBO_OPTION: u32 = 0x0600_c204;
    let has_one = parsed.key.is_ipv6()
        && parsed.transport == parsed.network + ipv6::SIZE + SIZE
        && frame.be32(parsed.transport - SIZE) == Some(TCP_NEXT_AND_JUMBO_OPTION);
    SIZE * usize::from(has_one)
}
