//! The generated workloads.

use std::f64::consts::TAU;

use fastrand::Rng;

use crate::Packet;
use crate::alias::AliasTable;

/// The shortest Ethernet frame, without its checksum.
const MINIMUM_FRAME: u32 = 60;

/// Rank `i`, from 1, has weight `(i + offset)^-skew`, times a factor drawn for each epoch.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// Packets in an epoch.
    pub packets: usize,
    pub flows: u32,
    pub skew: f64,
    pub offset: f64,
    /// The sigma of the log-normal factor.
    pub churn: f64,
    /// The chance that a flow sends nothing in an epoch.
    pub silence: f64,
    /// Whether frames have a backbone's sizes, or all the minimum.
    pub mixed_sizes: bool,
    /// The share of packets that are minimum-size frames, each of a new flow.
    pub flood: f64,
}

impl Workload {
    /// The scale of the paper's trace: 29 M packets and about 1 M flows in an epoch.
    pub const BACKBONE: Self = Self {
        packets: 29_000_000,
        flows: 1_300_000,
        skew: 1.0,
        offset: 10.0,
        churn: 0.5,
        silence: 0.15,
        mixed_sizes: true,
        flood: 0.0,
    };

    pub const ZIPF: Self = Self {
        flows: 1_000_000,
        offset: 0.0,
        churn: 0.0,
        silence: 0.0,
        mixed_sizes: false,
        ..Self::BACKBONE
    };

    pub const FLOOD: Self = Self {
        flood: 1.0,
        ..Self::ZIPF
    };

    /// The same with a fraction of the packets and flows, for a quick run.
    pub fn shrunk(self, divisor: u32) -> Self {
        Self {
            packets: self.packets / divisor as usize,
            flows: (self.flows / divisor).max(self.flows.min(1000)),
            ..self
        }
    }

    /// One epoch's packets. The epochs of one seed have the same flows.
    pub fn epoch(&self, seed: u64, epoch: u64) -> Vec<Packet> {
        let mut rng = Rng::with_seed(scramble(scramble(seed) ^ epoch));
        let weights = (1..=self.flows).map(|rank| self.weight(rank, &mut rng));
        let ranks = AliasTable::new(weights.collect());
        let first_flow = scramble(!seed);
        (0..self.packets)
            .map(|_| {
                if self.flood > 0.0 && rng.f64() < self.flood {
                    return flow(rng.u64(..));
                }
                let id = first_flow.wrapping_add(ranks.draw(&mut rng).into());
                let mut packet = flow(id);
                if self.mixed_sizes {
                    let bulk = (scramble(id.rotate_left(32)) % 100 < 55) & (rng.u32(..10) < 9);
                    packet.bytes = std::hint::select_unpredictable(bulk, 1500, rng.u32(64..264));
                }
                packet
            })
            .collect()
    }

    fn weight(&self, rank: u32, rng: &mut Rng) -> f64 {
        if rng.f64() < self.silence {
            return 0.0;
        }
        let normal = (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos();
        (f64::from(rank) + self.offset).powf(-self.skew) * (self.churn * normal).exp()
    }
}

/// A minimum-size packet of the flow with this number. Each flow has its own address pair.
fn flow(id: u64) -> Packet {
    let addresses = scramble(id);
    let rest = scramble(addresses);
    Packet {
        src: addresses as u32,
        dst: (addresses >> 32) as u32,
        sport: rest as u16,
        dport: (rest >> 16) as u16,
        proto: if rest >> 62 == 0 { 17 } else { 6 },
        bytes: MINIMUM_FRAME,
    }
}

/// SplitMix64's output function: one to one, and with no visible pattern.
fn scramble(mut word: u64) -> u64 {
    word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Counts;

    #[test]
    fn epochs_repeat_for_a_seed_and_share_their_flows() {
        let workload = Workload::BACKBONE.shrunk(200);
        assert_eq!(workload.epoch(1, 0), workload.epoch(1, 0));
        let [first, second, other] = [(1, 0), (1, 1), (2, 0)]
            .map(|(seed, epoch)| Counts::<u64>::of(&workload.epoch(seed, epoch)));
        let shared =
            |counts: &Counts<u64>| counts.iter().filter(|&(key, _)| first.get(key) > 0).count();
        assert!(shared(&second) > first.flows() / 2);
        assert_eq!(shared(&other), 0);
    }

    #[test]
    fn each_packet_of_a_flood_is_a_new_flow() {
        let packets = Workload::FLOOD.shrunk(1000).epoch(1, 0);
        assert_eq!(Counts::<u64>::of(&packets).flows(), packets.len());
    }
}
