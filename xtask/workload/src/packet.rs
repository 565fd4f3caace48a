//! An IPv4 packet, reduced to what a sketch sees, and the paper's three keys.

use std::fmt::Debug;
use std::hash::Hash;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Packet {
    pub src: u32,
    pub dst: u32,
    pub sport: u16,
    pub dport: u16,
    pub proto: u8,
    /// The frame's length.
    pub bytes: u32,
}

impl Packet {
    /// The Ethernet, IPv4 and transport headers. The rest of the frame is payload.
    pub fn headers(&self) -> [u8; 54] {
        let mut frame = [0; 54];
        let mut put = |at: usize, bytes: &[u8]| frame[at..][..bytes.len()].copy_from_slice(bytes);
        let ip_length = self.bytes.saturating_sub(14) as u16;
        put(0, &[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x08, 0x00, 0x45]);
        put(16, &ip_length.to_be_bytes());
        put(22, &[64, self.proto]);
        put(26, &self.src.to_be_bytes());
        put(30, &self.dst.to_be_bytes());
        put(34, &self.sport.to_be_bytes());
        put(36, &self.dport.to_be_bytes());
        match self.proto {
            // A header of five words, with the ACK flag.
            6 => put(46, &[0x50, 0x10]),
            _ => put(38, &ip_length.saturating_sub(20).to_be_bytes()),
        }
        frame
    }
}

/// A source address (`u32`), an address pair (`u64`) or a 5-tuple (`u128`).
pub trait FlowKey:
    Copy + Default + Debug + Ord + Hash + Into<u128> + Send + Sync + 'static
{
    const BITS: usize;
    /// The view of mvsketch that counts by this key.
    const VIEW: &str;

    fn of(packet: &Packet) -> Self;
    /// Keeps the low bits.
    fn from_bits(bits: u128) -> Self;

    /// A packet of this key, whose other fields are zero.
    fn packet(self) -> Packet {
        let bits: u128 = self.into();
        Packet {
            src: bits as u32,
            dst: (bits >> 32) as u32,
            sport: (bits >> 64) as u16,
            dport: (bits >> 80) as u16,
            proto: (bits >> 96) as u8,
            bytes: 0,
        }
    }
}

impl FlowKey for u32 {
    const BITS: usize = 32;
    const VIEW: &str = "src";

    fn of(packet: &Packet) -> Self {
        packet.src
    }

    fn from_bits(bits: u128) -> Self {
        bits as Self
    }
}

impl FlowKey for u64 {
    const BITS: usize = 64;
    const VIEW: &str = "pair";

    fn of(packet: &Packet) -> Self {
        u64::from(packet.dst) << 32 | u64::from(packet.src)
    }

    fn from_bits(bits: u128) -> Self {
        bits as Self
    }
}

impl FlowKey for u128 {
    const BITS: usize = 104;
    const VIEW: &str = "flow";

    fn of(packet: &Packet) -> Self {
        let [sport, dport] = [packet.sport, packet.dport].map(u128::from);
        u128::from(packet.proto) << 96 | dport << 80 | sport << 64 | u128::from(u64::of(packet))
    }

    fn from_bits(bits: u128) -> Self {
        bits
    }
}
