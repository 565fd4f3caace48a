//! What the programs keep for patterns: samples to find them in, and counters to prove them.

use crate::layout::Traffic;
use crate::{Fields, Key};

/// The samples of one bank and direction. All CPUs share them.
pub const SLOTS: usize = 4096;

/// One CPU's state in one bank.
///
/// In effect every packet draws a slot and a lot, and a slot keeps the packet with the lowest lot.
/// That is an even sample, whenever and wherever the packets came. Lots above `1 / stride` are not
/// worth drawing, so the packets that would have had them are only counted off.
#[repr(C)]
pub struct Sampling {
    /// How many packets pass before the next one draws.
    pub skip: u64,
    /// The fields of the patterns that this bank counts. Empty only if it counts none.
    pub counted: Fields,
    /// What the full parser reads of the packet in hand, besides what the views need.
    pub wanted: Fields,
    /// The mean distance between two that draw. Zero before the first.
    pub stride: u64,
    /// The packets so far, and those that `skip` still lets pass.
    pub planned: u64,
    /// Where the bank's slots start in the map.
    pub first_slot: u64,
    pub draft: Slot,
}

impl Sampling {
    /// Counts a packet off, unless its turn has come. That one must go to the full parser.
    #[inline(always)]
    pub fn pass(&mut self) -> Option<()> {
        self.skip = self.skip.checked_sub(1)?;
        Some(())
    }
}

/// A sampled packet.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Slot {
    /// The complement of its lot, so that zero is an empty slot.
    pub rank: u64,
    /// With every field.
    pub key: Key,
    /// The frames that have this key.
    pub traffic: Traffic,
    /// The size and the TCP flags of one more, if it is a GSO or GRO packet.
    pub last_bytes: u32,
    pub last_flags: u32,
    /// The offset of the header that `proto` names, or zero in a frame without IP.
    pub transport: u16,
    /// Non-zero when `start` has no Ethernet header.
    pub is_bare: u8,
    /// How much of `start` is the packet's.
    pub copied: u8,
    /// The VLAN tag that the kernel took out of the frame, or zero.
    pub tag: [u8; 4],
    pub start: [u8; Self::START],
    /// Two CPUs can write a slot at once. It then differs from [`Self::sum`].
    pub check: u64,
}

impl Slot {
    pub const START: usize = 128;

    #[inline(always)]
    pub fn sum(&self) -> u64 {
        const WORDS: usize = size_of::<Slot>() / size_of::<u64>() - 1;
        // SAFETY: it is made of numbers with no padding between them, and is aligned as words are.
        let words = unsafe { &*(&raw const *self).cast::<[u64; WORDS]>() };
        (words.iter()).fold(0, |sum, word| (sum ^ word).wrapping_mul(0x2545_f491))
    }
}

/// One lane's exact counts on one CPU. The daemon writes the tables while the bank is closed.
///
/// A set of patterns is a byte. Each byte of a key gives the set of those that agree with it, and
/// the packet is added to the count of the set that all of them agree on.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Counters {
    /// By [`Family`](crate::layout::Family).
    pub of_family: [u8; 64],
    pub agreeing: [[u8; 256]; Self::KEY_BYTES],
    pub by_set: [Traffic; 1 << Self::MOST],
}

impl Counters {
    pub const MOST: usize = u8::BITS as usize;
    /// No pattern has a network.
    pub const KEY_BYTES: usize = crate::networks::Membership::WORD * size_of::<u64>();
}
