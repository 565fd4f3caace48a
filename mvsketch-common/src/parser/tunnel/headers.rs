//! Each tunnel's own header: from its start to what it carries.

use crate::parser::header::vxlan;
use crate::parser::link::{self, BRIDGED, FIRST_ETHERTYPE, Payload, UNTYPED};
use crate::parser::{Packet, untyped};

const MAX_GTP_EXTENSIONS: usize = 4;
const MAX_TZSP_FIELDS: usize = 8;
const ERSPAN_I_OR_II: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;
/// The address and control bytes, which a PPP link may leave out.
const PPP_FRAMING: u32 = 0xff03;

#[inline(always)]
pub fn geneve<P: Packet + ?Sized>(packet: &P, at: usize) -> Option<Payload> {
    let header = packet.be32(at)?;
    let options = (header >> 24 & 0x3f) as usize * 4;
    (header >> 30 == 0).then_some(Payload {
        ethertype: ethertype(header)?,
        at: at + vxlan::SIZE + options,
    })
}

#[inline(always)]
pub fn gtp_u<P: Packet + ?Sized>(packet: &P, at: usize) -> Option<Payload> {
    let header = packet.be32(at)?;
    // Version 1, protocol type GTP, and the message type that carries a user's packet.
    if header & 0xf0ff_0000 != 0x30ff_0000 {
        return None;
    }
    let (has_options, has_extensions) = (header & 0x0700_0000 != 0, header & 0x0400_0000 != 0);
    let mut at = at + if has_options { 12 } else { 8 };
    if !has_extensions {
        return Some(Payload {
            ethertype: UNTYPED,
            at,
        });
    }
    for _ in 0..=MAX_GTP_EXTENSIONS {
        // The type of the next extension is the byte before it, and its length is its first.
        let around = packet.be32(at - 1)?;
        if around >> 24 == 0 {
            return Some(Payload {
                ethertype: UNTYPED,
                at,
            });
        }
        at = packet
            .blur()
            .offset(at + (around >> 16 & 0xff) as usize * 4);
    }
    None
}

#[inline(always)]
pub fn gre<P: Packet + ?Sized>(packet: &P, at: usize) -> Option<Payload> {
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
                ethertype: if carries_ip { UNTYPED } else { BRIDGED },
                at,
            }
        }
        ethertype => Payload { ethertype, at },
    })
}

/// The VLAN in ERSPAN's type II header, if that says that the frame at `frame` lost its tag.
#[inline(always)]
pub fn erspan_vlan<P: Packet + ?Sized>(packet: &P, gre: usize, frame: usize) -> Option<u32> {
    const SEQUENCE_AND_TYPE: u32 = 0x1000_ffff;
    const TYPE_II: u32 = 0x1000_0000 | ERSPAN_I_OR_II as u32;
    const WAS_ISL: u32 = 1;
    const WAS_802_1Q: u32 = 2;
    if packet.be32(gre)? & SEQUENCE_AND_TYPE != TYPE_II {
        return None;
    }
    let header = packet.be32(frame - 8)?;
    matches!(header >> 11 & 3, WAS_ISL | WAS_802_1Q).then_some(header >> 16 & 0xfff)
}

/// Version 2 carries PPP. Of version 3 only the start differs from [`l2tp_session`].
#[inline(always)]
pub fn l2tp<P: Packet + ?Sized>(packet: &P, at: usize) -> Option<Payload> {
    const CONTROL_AND_VERSION: u32 = 0x800f;
    let flags = packet.be32(at)? >> 16;
    match flags & CONTROL_AND_VERSION {
        2 => {}
        3 => return l2tp_session(packet, at + 4),
        _ => return None,
    }
    let (length, sequence, offset) = (flags >> 14 & 1, flags >> 11 & 1, flags >> 9 & 1);
    let mut at = at + 6 + (2 * length + 4 * sequence) as usize;
    if offset != 0 {
        at += 2 + usize::from(packet.be16(at)?);
    }
    at = packet.blur().offset(at);
    match packet.be32(at)? {
        word if word >> 16 == PPP_FRAMING => link::ppp(word as u16, at + 2).ok(),
        word => link::ppp((word >> 16) as u16, at).ok(),
    }
}

/// L2TPv3, from its session number on. A cookie and a sublayer take up to three words, and only
/// the two ends know how many, and what follows. So each place is tried.
#[inline(always)]
pub fn l2tp_session<P: Packet + ?Sized>(packet: &P, session: usize) -> Option<Payload> {
    const CISCO_HDLC_IPV4: u32 = 0x0f00_0800;
    const CISCO_HDLC_IPV6: u32 = 0x0f00_86dd;
    // Session zero is for control messages.
    packet.be32(session).filter(|&number| number != 0)?;
    for words in 1..=4 {
        let at = packet.blur().offset(session + 4 * words);
        let first = packet.be32(at)?;
        if untyped::is_frame(packet, at) {
            return Payload::typed(BRIDGED, at).ok();
        } else if matches!(first, CISCO_HDLC_IPV4 | CISCO_HDLC_IPV6) {
            return Payload::typed(first as u16, at + 4).ok();
        } else if first >> 16 == PPP_FRAMING {
            return link::ppp(first as u16, at + 2).ok();
        }
    }
    None
}

/// The sniffer protocol of MikroTik's routers: a header, some fields, and the captured frame.
#[inline(always)]
pub fn tzsp<P: Packet + ?Sized>(packet: &P, mut at: usize) -> Option<Payload> {
    const PADDING: u8 = 0;
    const END: u8 = 1;
    // Version 1, a packet that was received or is to be sent, and Ethernet.
    if packet.be32(at)? & !0x0001_0000 != 0x0100_0001 {
        return None;
    }
    at += 4;
    for _ in 0..=MAX_TZSP_FIELDS {
        at += match packet.be16(at)?.to_be_bytes() {
            [END, _] => return Payload::typed(BRIDGED, at + 1).ok(),
            [PADDING, _] => 1,
            [_, length] => 2 + usize::from(length),
        };
        at = packet.blur().offset(at);
    }
    None
}

/// The Ethernet type that ends a GRE or Geneve header's first word.
#[inline(always)]
fn ethertype(header: u32) -> Option<u16> {
    Some(header as u16).filter(|ethertype| (FIRST_ETHERTYPE..UNTYPED).contains(ethertype))
}
