//! Makes interfaces take frames for other hosts, by memberships of a packet socket.
//!
//! The kernel counts those who ask, and takes a socket's requests back when it closes. So this
//! ends with the process, however that ends, and leaves the requests of others alone.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::{Result, anyhow};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketFlags, SocketType, socket_with};

use super::Interface;

pub struct Promiscuity {
    socket: OwnedFd,
    members: BTreeSet<u32>,
}

impl Promiscuity {
    /// Only this takes CAP_NET_RAW. The socket has no protocol, so no packet is copied to it.
    pub fn open() -> Result<Self> {
        let socket = socket_with(
            AddressFamily::PACKET,
            SocketType::RAW,
            SocketFlags::CLOEXEC,
            None,
        );
        let socket = socket.map_err(|error| {
            let remedy = match error {
                Errno::PERM => "; run it with sudo, or grant CAP_NET_RAW too",
                Errno::AFNOSUPPORT => "; a unit needs AF_PACKET in RestrictAddressFamilies",
                _ => "",
            };
            anyhow!("--promiscuous and --mirror need a packet socket: {error}{remedy}")
        })?;
        let members = BTreeSet::new();
        Ok(Self { socket, members })
    }

    /// Asks for just these interfaces, and returns those that refuse.
    pub fn follow<'a>(&mut self, chosen: &[&'a Interface]) -> Vec<(&'a Interface, io::Error)> {
        // An interface that was made again under its old index has lost our request.
        let kept = chosen.iter().filter(|one| one.is_promiscuous);
        let kept = BTreeSet::from_iter(kept.map(|one| one.index));
        for &index in self.members.difference(&kept) {
            self.request(libc::PACKET_DROP_MEMBERSHIP, index).ok();
        }
        self.members.retain(|index| kept.contains(index));
        let mut refusals = Vec::new();
        for &interface in chosen {
            if interface.ethernet
                && !interface.is_loopback
                && !self.members.contains(&interface.index)
            {
                match self.request(libc::PACKET_ADD_MEMBERSHIP, interface.index) {
                    Ok(()) => _ = self.members.insert(interface.index),
                    Err(error) => refusals.push((interface, error)),
                }
            }
        }
        refusals
    }

    fn request(&self, option: libc::c_int, index: u32) -> io::Result<()> {
        let request = libc::packet_mreq {
            mr_ifindex: index as i32,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        let (value, size) = ((&raw const request).cast(), size_of_val(&request) as u32);
        // SAFETY: the request outlives the call, and has the size given.
        match unsafe {
            libc::setsockopt(
                self.socket.as_raw_fd(),
                libc::SOL_PACKET,
                option,
                value,
                size,
            )
        } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
