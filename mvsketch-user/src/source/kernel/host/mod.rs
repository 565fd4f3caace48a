//! What the host says about itself: its links, privileges and memory.

pub mod ethtool;
mod link;
mod netlink;
pub mod privileges;
pub mod resources;

pub use link::Link;
pub use netlink::{Events, Netlink};
