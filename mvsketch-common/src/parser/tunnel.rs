//! One level of tunnel.

use super::link::{self, ANY_IP, IPV4, IPV6, Payload};
use super::{Flow, Packet, ip};
use crate::Key;

const MAX_GTP_EXTENSIONS: usize = 4;
/// Transparent Ethernet bridging: the payload is a whole frame.
const BRIDGED: u16 = 0x6558;
const ERSPAN_I_OR_II: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;

const IPV4_IN_IP: u16 = 4;
const UDP: u16 = 17;
const IPV6_IN_IP: u16 = 41;
const GRE: u16 = 47;
const GTP_U_PORT: u16 = 2152;
const VXLAN_PORT: u16 = 4789;
const GENEVE_PORT: u16 = 6081;
const LINUX_VXLAN_PORT: u16 = 8472;

/// False for a flow that [`inner`] would leave alone. It takes no branch on TCP against UDP.
#[inline(always)]
pub fn may_be_tunnel(key: &Key) -> bool {
    // Hidden, so that the compiler builds no search tree, whose branches would be guesses.
    let is = |field, value| {
        crate::opaque((key.meta & field) ^ Key::default().with(field, value).meta) == 0
    };
    let (proto, port) = (|proto| is(Key::PROTO, proto), |port| is(Key::DPORT, port));
    proto(IPV4_IN_IP)
        || proto(IPV6_IN_IP)
        || proto(GRE)
        || port(GTP_U_PORT)
        || port(VXLAN_PORT)
        || port(GENEVE_PORT)
        || port(LINUX_VXLAN_PORT)
}

/// The flow inside `outer`, if that is a tunnel and the inner IP header is whole. It keeps the
/// outer VLAN, which is the one on the watched link.
#[inline(always)]
pub fn inner<P: Packet + ?Sized>(packet: &P, outer: &Flow) -> Option<Flow> {
    let at = outer.transport;
    if at >= outer.end {
        return None;
    }
    let mut payload = match outer.key.get(Key::PROTO) {
        IPV4_IN_IP => Payload {
            ethertype: IPV4,
            at,
        },
        IPV6_IN_IP => Payload {
            ethertype: IPV6,
            at,
        },
        GRE => gre(packet, at)?,
        UDP => udp(packet, &outer.key, at + 8)?,
        _ => return None,
    };
    payload.at = packet.blur(payload.at);
    if payload.ethertype == BRIDGED {
        payload = link::ethernet(packet, payload.at).ok()?;
    }
    let (network, _) = link::find_ip(packet, payload).ok()?;
    let mut flow = ip::parse(packet, network).ok()?;
    // Past the outer packet's end lies only the frame's padding.
    let addresses_end = network.at + if flow.key.is_ipv6() { 40 } else { 20 };
    if addresses_end > outer.end {
        return None;
    }
    if flow.transport + 4 > outer.end {
        flow.key.meta &= !(Key::SPORT | Key::DPORT);
    }
    flow.key.meta |= outer.key.meta & Key::VLAN;
    Some(flow)
}

#[inline(always)]
fn udp<P: Packet + ?Sized>(packet: &P, key: &Key, at: usize) -> Option<Payload> {
    match key.get(Key::DPORT) {
        VXLAN_PORT | LINUX_VXLAN_PORT => Some(Payload {
            ethertype: BRIDGED,
            at: at + 8,
        }),
        GENEVE_PORT => geneve(packet, at),
        GTP_U_PORT => gtp_u(packet, at),
        _ => None,
    }
}

#[inline(always)]
fn geneve<P: Packet + ?Sized>(packet: &P, at: usize) -> Option<Payload> {
    let header = packet.be32(at)?;
    let options = (header >> 24 & 0x3f) as usize * 4;
    (header >> 30 == 0).then_some(Payload {
        ethertype: ethertype(header)?,
        at: at + 8 + options,
    })
}

#[inline(always)]
fn gtp_u<P: Packet + ?Sized>(packet: &P, at: usize) -> Option<Payload> {
    let header = packet.be32(at)?;
    // Version 1, protocol type GTP, and the message type that carries a user's packet.
    if header & 0xf0ff_0000 != 0x30ff_0000 {
        return None;
    }
    let (has_options, has_extensions) = (header & 0x0700_0000 != 0, header & 0x0400_0000 != 0);
    let mut at = at + if has_options { 12 } else { 8 };
    if !has_extensions {
        return Some(Payload {
            ethertype: ANY_IP,
            at,
        });
    }
    for _ in 0..=MAX_GTP_EXTENSIONS {
        // The type of the next extension is the byte before it, and its length is its first.
        let around = packet.be32(at - 1)?;
        if around >> 24 == 0 {
            return Some(Payload {
                ethertype: ANY_IP,
                at,
            });
        }
        at = packet.blur(at + (around >> 16 & 0xff) as usize * 4);
    }
    None
}

#[inline(always)]
fn gre<P: Packet + ?Sized>(packet: &P, at: usize) -> Option<Payload> {
    let header = packet.be32(at)?;
    // Source routing, or a version other than 0 (PPTP's is 1).
    if header & 0x4007_0000 != 0 {
        return None;
    }
    let (checksum, key, sequence) = (header >> 31, header >> 29 & 1, header >> 28 & 1);
    let at = at + 4 + 4 * (checksum + key + sequence) as usize;
    Some(match ethertype(header)? {
        // Type I has no header of its own, and is told from type II by having no sequence number.
        ERSPAN_I_OR_II => Payload {
            ethertype: BRIDGED,
            at: at + 8 * sequence as usize,
        },
        ERSPAN_III => {
            let flags = packet.be32(at + 8)?;
            let carries_ip = flags >> 10 & 0x1f == 2;
            let at = at + 12 + 8 * (flags & 1) as usize;
            Payload {
                ethertype: if carries_ip { ANY_IP } else { BRIDGED },
                at,
            }
        }
        ethertype => Payload { ethertype, at },
    })
}

/// The Ethernet type that ends a GRE or Geneve header's first word.
#[inline(always)]
fn ethertype(header: u32) -> Option<u16> {
    Some(header as u16).filter(|ethertype| (0x600..ANY_IP).contains(ethertype))
}
