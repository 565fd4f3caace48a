//! Builds frames, from the inside out.

use std::net::{Ipv4Addr, Ipv6Addr};

pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;

/// Addressed to no station, so a receiver drops it after it is counted.
pub fn ethernet(ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [
        &[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2][..],
        &ethertype.to_be_bytes(),
        payload,
    ]
    .concat()
}

pub fn tag(vlan: u16, ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&vlan.to_be_bytes()[..], &ethertype.to_be_bytes(), payload].concat()
}

pub fn labels(count: usize, payload: &[u8]) -> Vec<u8> {
    [
        &[0, 1, 0, 64].repeat(count - 1)[..],
        &[0, 1, 1, 64],
        payload,
    ]
    .concat()
}

/// From 192.0.2.`src` to 192.0.2.`dst`.
pub fn ipv4(src: u8, dst: u8, proto: u8, payload: &[u8]) -> Vec<u8> {
    let [src, dst] = [src, dst].map(|host| Ipv4Addr::new(192, 0, 2, host).octets());
    let length = (20 + payload.len() as u16).to_be_bytes();
    [
        &[0x45, 0][..],
        &length,
        &[0, 0, 0, 0, 64, proto, 0, 0],
        &src,
        &dst,
        payload,
    ]
    .concat()
}

/// From 2001:db8::`src` to 2001:db8::`dst`.
pub fn ipv6(src: u16, dst: u16, next: u8, payload: &[u8]) -> Vec<u8> {
    let [src, dst] =
        [src, dst].map(|host| Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host).octets());
    [
        &[0x60, 0, 0, 0][..],
        &(payload.len() as u16).to_be_bytes(),
        &[next, 64],
        &src,
        &dst,
        payload,
    ]
    .concat()
}

/// An IPv6 extension header of `8 + 8 * extra` bytes.
pub fn extension(next: u8, extra: u8, payload: &[u8]) -> Vec<u8> {
    [
        &[next, extra][..],
        &vec![0; 6 + 8 * usize::from(extra)],
        payload,
    ]
    .concat()
}

/// A UDP header. Only its ports matter, so it stands for other protocols too.
pub fn ports(sport: u16, dport: u16, payload: &[u8]) -> Vec<u8> {
    let length = (8 + payload.len() as u16).to_be_bytes();
    [
        &sport.to_be_bytes()[..],
        &dport.to_be_bytes(),
        &length,
        &[0, 0],
        payload,
    ]
    .concat()
}

/// A UDP frame of `length` bytes from 192.0.2.1:`sport` to 192.0.2.2:9.
pub fn datagram(sport: u16, length: usize) -> Vec<u8> {
    ethernet(
        IPV4,
        &ipv4(1, 2, UDP, &ports(sport, 9, &vec![0; length - 42])),
    )
}

/// The bytes, with some of them replaced.
pub fn patched(bytes: &[u8], at: usize, patch: &[u8]) -> Vec<u8> {
    [&bytes[..at], patch, &bytes[at + patch.len()..]].concat()
}
