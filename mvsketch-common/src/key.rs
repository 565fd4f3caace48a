//! The flow key, packed so that IPv4 needs only two words.

use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::Tail;

/// A flow, or a mask over one. Addresses and ports keep their wire order and are read as
/// little-endian words, which spares the kernel a byte swap. Snapshots depend on this packing.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    /// Both IPv4 addresses, or the first half of the IPv6 source.
    pub head: u64,
    /// Ports, protocol, VLAN, family and interface: see the masks below.
    pub meta: u64,
    /// The rest of the IPv6 addresses. Zero for IPv4.
    pub tail: Tail,
}

impl Key {
    pub const SPORT: u64 = 0xffff;
    pub const DPORT: u64 = 0xffff << 16;
    pub const PROTO: u64 = 0xff << 32;
    pub const VLAN: u64 = 0xfff << 40;
    pub const IPV6: u64 = 1 << 52;
    pub const IFACE: u64 = 0x7ff << 53;

    /// The key of two IPv4 addresses.
    pub fn v4(src: Ipv4Addr, dst: Ipv4Addr) -> Self {
        let word = |address: Ipv4Addr| u64::from(u32::from_le_bytes(address.octets()));
        Self {
            head: word(src) | word(dst) << 32,
            ..Self::default()
        }
    }

    /// The key of two IPv6 addresses.
    pub fn v6(src: Ipv6Addr, dst: Ipv6Addr) -> Self {
        let [src, dst] = [src, dst].map(|address| u128::from_le_bytes(address.octets()));
        Self {
            head: src as u64,
            meta: Self::IPV6,
            tail: [(src >> 64) as u64, dst as u64, (dst >> 64) as u64],
        }
    }

    /// Sets one of the fields of `meta`, named by its mask, which must still be zero.
    #[inline(always)]
    pub fn with(mut self, field: u64, value: u16) -> Self {
        let value = if field & (Self::SPORT | Self::DPORT) != 0 {
            value.swap_bytes()
        } else {
            value
        };
        self.meta |= u64::from(value) << field.trailing_zeros() & field;
        self
    }

    /// Reads one of the fields of `meta`, named by its mask.
    #[inline(always)]
    pub fn get(&self, field: u64) -> u16 {
        let value = ((self.meta & field) >> field.trailing_zeros()) as u16;
        if field & (Self::SPORT | Self::DPORT) != 0 {
            value.swap_bytes()
        } else {
            value
        }
    }

    #[inline(always)]
    pub fn is_ipv6(&self) -> bool {
        self.meta & Self::IPV6 != 0
    }

    /// The source and the destination.
    pub fn addresses(&self) -> (IpAddr, IpAddr) {
        let v4 = |word: u64| IpAddr::from((word as u32).to_le_bytes());
        let v6 = |first: u64, second: u64| {
            IpAddr::from((u128::from(first) | u128::from(second) << 64).to_le_bytes())
        };
        if self.is_ipv6() {
            (v6(self.head, self.tail[0]), v6(self.tail[1], self.tail[2]))
        } else {
            (v4(self.head), v4(self.head >> 32))
        }
    }

    /// Keeps the bits that are set in `mask`.
    #[inline(always)]
    pub fn masked(&self, mask: &Self) -> Self {
        Self {
            head: self.head & mask.head,
            meta: self.meta & mask.meta,
            tail: [
                self.tail[0] & mask.tail[0],
                self.tail[1] & mask.tail[1],
                self.tail[2] & mask.tail[2],
            ],
        }
    }
}
