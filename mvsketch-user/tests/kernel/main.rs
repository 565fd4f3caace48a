//! Tests on a real kernel. `cargo xtask test` runs each as root in a network namespace of its own.

mod captures;
mod daemon;
mod devices;
mod hooks;
mod links;
mod loaded;
mod offloads;
mod privileges;
mod programs;
#[path = "../support/mod.rs"]
mod support;
mod swaps;

use mvsketch_user::source::demo::network::Sender;

/// Sends `count` frames of 100 bytes from port `sport`. None is dropped on a veth.
fn send(link: &str, sport: u16, count: usize) {
    let (sender, frame) = (
        Sender::open(link).unwrap(),
        support::frames::datagram(sport, 100),
    );
    (0..count).for_each(|_| support::wait_until("room to send", || sender.send(&frame).is_ok()));
}

fn kernel_is_at_least(major: u8, minor: u8) -> bool {
    aya::util::KernelVersion::current().unwrap() >= aya::util::KernelVersion::new(major, minor, 0)
}
