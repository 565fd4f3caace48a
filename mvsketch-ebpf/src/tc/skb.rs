//! The kernel's record of a packet, and reading its bytes.

use core::mem::offset_of;

use aya_ebpf::bindings::__sk_buff;
use aya_ebpf::bindings::bpf_hdr_start_off::BPF_HDR_START_NET;
use aya_ebpf::helpers::generated::{bpf_skb_load_bytes, bpf_skb_load_bytes_relative};
use mvsketch_common::parser::Packet;
use mvsketch_common::parser::header::tag;
use mvsketch_common::parser::link::Payload;
use mvsketch_common::patterns::Slot;
use mvsketch_common::steer::{Blur, opaque, packet_pointer};
use mvsketch_common::{Field, Key};

use crate::buffer::{self, Buffer};
use crate::shortcut::Framing;

#[derive(Clone, Copy)]
pub struct Skb(pub *mut __sk_buff);

macro_rules! field {
    ($skb:expr, $name:ident) => {{
        let skb: Skb = $skb;
        // SAFETY: the kernel passes a valid context. The verifier wants each field loaded whole.
        unsafe { (&raw const (*skb.0).$name).read_volatile() }
    }};
}

impl Skb {
    #[inline(always)]
    pub fn ifindex(self) -> u32 {
        field!(self, ifindex)
    }

    /// The interface that it arrived on, or zero.
    #[inline(always)]
    pub fn origin(self) -> u32 {
        field!(self, ingress_ifindex)
    }

    /// By the interface's address at this very moment.
    #[inline(always)]
    pub fn is_for_another_host(self) -> bool {
        const PACKET_OTHERHOST: u32 = 3;
        field!(self, pkt_type) == PACKET_OTHERHOST
    }

    #[inline(always)]
    pub fn len(self) -> u64 {
        field!(self, len).into()
    }

    /// The size of the VLAN tag that was moved to metadata, or zero.
    #[inline(always)]
    pub fn tag_size(self) -> u64 {
        tag::SIZE as u64 * u64::from(field!(self, vlan_present))
    }

    /// The payload of each frame that it stands for, or zero when it is one frame.
    #[inline(always)]
    pub fn segment_size(self) -> u64 {
        field!(self, gso_size).into()
    }

    /// Zero for a packet from a guest or a tun device, which comes without the count.
    #[inline(always)]
    pub fn segments(self) -> u64 {
        field!(self, gso_segs).into()
    }

    /// What a packet without an Ethernet header starts with.
    #[inline(always)]
    pub fn bare_payload(self) -> Payload {
        Payload {
            ethertype: (field!(self, protocol) as u16).swap_bytes(),
            at: 0,
        }
    }

    /// Generic XDP may copy a packet and lose the length of its Ethernet header (seen on Linux
    /// 6.18). TC then gets it from the network header on.
    #[inline(always)]
    pub fn starts_at_network_header(self) -> bool {
        let same = |[a, b]: [u32; 2], [c, d]: [u32; 2]| (a ^ c) | (b ^ d) == 0;
        self.first_buffer().words(0).is_some_and(|first| {
            self.words_from_network_header(0)
                .is_some_and(|network| same(first, network))
        })
    }

    /// Copies its bytes from an offset, and the tag that they lack. See [`Reader::bare_ip`].
    #[inline(always)]
    pub fn copy(self, at: usize, bare_ip: bool, slot: &mut Slot) {
        if at == 0 {
            slot.is_bare |= u8::from(bare_ip);
            if field!(self, vlan_present) != 0 {
                let (kind, control) = (field!(self, vlan_proto), field!(self, vlan_tci));
                slot.tag = (kind | control.swap_bytes()).to_le_bytes();
            }
        }
        let length = opaque(self.len().saturating_sub(at as u64).min(Slot::START as u64));
        // The verifier must see that it is neither zero nor too long.
        let length = (opaque(length.wrapping_sub(1)) % Slot::START as u64) as u32 + 1;
        let (skb, to) = (self.0.cast(), slot.start.as_mut_ptr().cast());
        // SAFETY: the context is valid, and the buffer has at least the length given.
        let is_copied = unsafe {
            (bare_ip
                && bpf_skb_load_bytes_relative(skb, at as u32, to, length, BPF_HDR_START_NET) == 0)
                || bpf_skb_load_bytes(skb, at as u32, to, length) == 0
        };
        if is_copied {
            slot.copied = length as u8;
        }
    }

    #[inline(always)]
    fn words_from_network_header<const N: usize>(self, at: usize) -> Option<[u32; N]> {
        let skb = self.0.cast();
        // SAFETY: the context is valid, and the buffer has the length given.
        buffer::copied(|to, length| unsafe {
            bpf_skb_load_bytes_relative(skb, at as u32, to.cast(), length, BPF_HDR_START_NET)
        })
    }
}

impl Framing for Skb {
    #[inline(always)]
    fn first_buffer(self) -> Buffer {
        // SAFETY: these are fields of the context.
        unsafe {
            Buffer {
                start: packet_pointer::<{ offset_of!(__sk_buff, data) }, _>(self.0),
                end: packet_pointer::<{ offset_of!(__sk_buff, data_end) }, _>(self.0),
            }
        }
    }

    #[inline(always)]
    fn holds(self, ip_end: usize) -> bool {
        ip_end as u64 <= self.len()
    }

    #[inline(always)]
    fn length(self, _ip_end: usize) -> u64 {
        self.len() + self.tag_size()
    }

    #[inline(always)]
    fn restore(self, key: &mut Key) {
        if field!(self, vlan_present) != 0 {
            key.set(Field::Vlan, field!(self, vlan_tci));
        }
    }
}

pub struct Reader {
    pub skb: Skb,
    /// Offsets then count from the IP header, wherever the device left it.
    pub bare_ip: bool,
    pub blur: Blur,
}

impl Packet for Reader {
    /// It never pulls data into the linear part: that would change the packet, and can fail.
    #[inline(always)]
    fn words<const N: usize>(&self, at: usize) -> Option<[u32; N]> {
        let first_try = match self.bare_ip {
            true => self.skb.words_from_network_header(at),
            false => self.skb.first_buffer().words(at),
        };
        first_try.or_else(|| {
            // SAFETY: the context is valid, and the buffer has the length given.
            buffer::copied(|to, length| unsafe {
                bpf_skb_load_bytes(self.skb.0.cast(), at as u32, to.cast(), length)
            })
        })
    }

    #[inline(always)]
    fn length(&self) -> usize {
        self.skb.len() as usize
    }

    #[inline(always)]
    fn blur(&self) -> Blur {
        self.blur
    }
}
