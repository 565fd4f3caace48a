//! An interface's driver and offloads. These requests only read, and need no privilege.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

pub const VLAN_STRIPPING: &str = "rx-vlan";
pub const LRO: &str = "lro";

// Neither aya nor libc has these parts of `linux/ethtool.h`.
const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GTSO: u32 = 0x1e;
const ETHTOOL_GGSO: u32 = 0x23;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_GGRO: u32 = 0x2b;
const ETH_FLAG_RXVLAN: u32 = 1 << 8;
const ETH_FLAG_LRO: u32 = 1 << 15;

/// `ethtool_value`
#[repr(C)]
struct Value {
    command: u32,
    data: u32,
}

/// `ethtool_drvinfo`
#[repr(C)]
struct DriverInfo {
    command: u32,
    driver: [u8; 32],
    /// Four more texts, and room that is reserved.
    _texts: [u8; 4 * 32 + 12],
    _counts: [u32; 5],
}

/// Each one's name, the command that reads it, and its bit in the answer.
const OFFLOADS: [(&str, u32, u32); 5] = [
    ("tso", ETHTOOL_GTSO, 1),
    ("gso", ETHTOOL_GGSO, 1),
    ("gro", ETHTOOL_GGRO, 1),
    (LRO, ETHTOOL_GFLAGS, ETH_FLAG_LRO),
    (VLAN_STRIPPING, ETHTOOL_GFLAGS, ETH_FLAG_RXVLAN),
];

pub fn driver(interface: &[u8]) -> Option<String> {
    let request = DriverInfo {
        command: ETHTOOL_GDRVINFO,
        driver: [0; _],
        _texts: [0; _],
        _counts: [0; _],
    };
    // SAFETY: this is the command's structure.
    let driver = unsafe { ask(interface, request) }?.driver;
    Some(String::from_utf8_lossy(driver.split(|&byte| byte == 0).next()?).into_owned())
}

/// The offloads that are on.
pub fn offloads(interface: &[u8]) -> Vec<&'static str> {
    let is_on = |(name, command, bit)| {
        // SAFETY: this is the structure of each of these commands.
        let answer = unsafe { ask(interface, Value { command, data: 0 }) }?;
        (answer.data & bit != 0).then_some(name)
    };
    OFFLOADS.into_iter().filter_map(is_on).collect()
}

/// # Safety
/// `body` must begin with a command, and be the structure that the kernel fills in for it.
unsafe fn ask<T>(interface: &[u8], mut body: T) -> Option<T> {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: (&raw mut body).cast(),
        },
    };
    for (letter, byte) in request.ifr_name[..libc::IFNAMSIZ - 1]
        .iter_mut()
        .zip(interface)
    {
        *letter = *byte as libc::c_char;
    }
    let socket = UnixDatagram::unbound().ok()?;
    // SAFETY: the request names an interface and points to `body`, for which the caller vouches.
    let status =
        unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    (status == 0).then_some(body)
}
