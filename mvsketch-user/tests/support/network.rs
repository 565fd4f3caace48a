//! Test networks. The runner gives each test a network namespace of its own.

use std::fs::{self, File};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Once;
use std::{process, thread};

use mvsketch_user::source::demo::network::Sender;
use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space, unshare_unsafe};
use workload::frames::datagram;

use super::{run, skip, try_run, wait_until};

/// Refuses to go on anywhere but in a fresh namespace, and turns off the kernel's own chatter.
pub fn private() {
    static CHECKED: Once = Once::new();
    CHECKED.call_once(|| {
        let routes = fs::read_to_string("/proc/thread-self/net/route")
            .unwrap()
            .lines()
            .count()
            - 1;
        let namespace = |of| fs::read_link(format!("/proc/{of}/ns/net")).ok();
        if routes > 0
            || !rustix::process::geteuid().is_root()
            || namespace("thread-self") == namespace("1")
        {
            skip("needs root in a network namespace of its own: run it with `cargo xtask test`");
        }
        set_ipv6(false);
    });
}

/// Whether interfaces made from now on have IPv6.
pub fn set_ipv6(on: bool) {
    fs::write(
        "/proc/sys/net/ipv6/conf/default/disable_ipv6",
        if on { "0" } else { "1" },
    )
    .unwrap();
}

/// Makes a veth pair, both ends up.
pub fn veth(one: &str, other: &str) {
    private();
    run(&format!("ip link add {one} up type veth peer name {other}"));
    run(&format!("ip link set {other} up"));
}

/// Adds an interface, or skips the test on a kernel without its kind.
pub fn add_or_skip(arguments: &str) {
    private();
    if let Err(complaint) = try_run(&format!("ip link add {arguments}")) {
        assert!(
            complaint.contains("Unknown device type") || complaint.contains("not supported"),
            "{complaint}"
        );
        skip(&format!("this kernel cannot `ip link add {arguments}`"));
    }
}

/// Runs many `ip` commands in one process.
pub fn ip_batch(lines: impl AsRef<[u8]>) {
    let batch = tempfile::NamedTempFile::new().unwrap();
    fs::write(&batch, lines).unwrap();
    run(&format!("ip -batch {}", batch.path().display()));
}

/// Sends `count` frames of 100 bytes from port `sport`. None is dropped on a veth.
pub fn send(interface: &str, sport: u16, count: usize) {
    let (sender, frame) = (Sender::open(interface).unwrap(), datagram(sport, 100));
    (0..count).for_each(|_| wait_until("room to send", || sender.send(&frame).is_ok()));
}

/// A second host: a namespace with no way out but the interfaces that it is given.
pub struct Peer(File);

impl Peer {
    pub fn new() -> Self {
        private();
        let create = || {
            // SAFETY: a new network namespace leaves descriptors and memory shared.
            unsafe { unshare_unsafe(UnshareFlags::NEWNET) }.unwrap();
            set_ipv6(false);
            File::open("/proc/thread-self/ns/net").unwrap()
        };
        Self(thread::spawn(create).join().unwrap())
    }

    /// Calls `work` on a thread of the peer's.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let inside = || {
            move_into_link_name_space(self.0.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    /// What `ip` takes as its namespace.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.0.as_raw_fd())
    }

    /// Joins the hosts: `near` here is 10.0.0.1, and `far` there is 10.0.0.2.
    pub fn connect(&self) {
        let namespace = self.path();
        run(&format!(
            "ip link add near up type veth peer name far netns {namespace}"
        ));
        run("ip address add 10.0.0.1/24 dev near");
        self.enter(|| {
            [
                run("ip address add 10.0.0.2/24 dev far"),
                run("ip link set far up"),
            ]
        });
    }
}
