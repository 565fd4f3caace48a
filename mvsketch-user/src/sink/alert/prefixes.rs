//! How the prefixes of `include` and `exclude` lie to one another.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::view::Address;

pub fn contains(outer: &Address, inner: &Address) -> bool {
    outer.length <= inner.length && widen(inner, outer.length) == widen(outer, outer.length)
}

/// The prefix of at most this length that holds it, without host bits.
pub fn widen(prefix: &Address, length: u8) -> Address {
    let length = length.min(prefix.length);
    let ip = match prefix.ip {
        IpAddr::V4(ip) => (ip & !Ipv4Addr::from(u32::MAX.unbounded_shr(length.into()))).into(),
        IpAddr::V6(ip) => (ip & !Ipv6Addr::from(u128::MAX.unbounded_shr(length.into()))).into(),
    };
    Address { ip, length }
}

/// Whether the parts together hold every address of `whole`.
pub fn cover(parts: &[Address], whole: &Address) -> bool {
    if parts.iter().any(|part| contains(part, whole)) {
        return true;
    }
    let inside = Vec::from_iter(parts.iter().copied().filter(|part| contains(whole, part)));
    !inside.is_empty() && halves(whole).iter().all(|half| cover(&inside, half))
}

fn halves(prefix: &Address) -> [Address; 2] {
    let Address { ip, length } = widen(prefix, prefix.length);
    let upper = match ip {
        IpAddr::V4(ip) => (ip | Ipv4Addr::from(1 << (31 - length))).into(),
        IpAddr::V6(ip) => (ip | Ipv6Addr::from(1 << (127 - length))).into(),
    };
    let length = length + 1;
    [ip, upper].map(|ip| Address { ip, length })
}
