//! HeavyKeeper (Gong and others, 2018): counters that other flows wear down with a chance that
//! falls exponentially with the count, and a heap of the largest flows.
//!
//! The paper counts packets. For bytes, the exponent is the count in packets of the mean size.

use fastrand::Rng;
use workload::FlowKey;

use crate::heap::TopFlows;
use crate::murmur::{cell, murmur};
use crate::{Budget, Rival};

const ARRAYS: usize = 2;
const DECAY_BASE: f32 = 1.08;
/// Past this many packets the chance of decay is below 2^-27, and taken as zero.
const SAFE_PACKETS: usize = 256;
/// A cell has the count above a 16-bit fingerprint.
const FINGERPRINT_BITS: u32 = 16;

pub struct HeavyKeeper<K> {
    cells: Vec<u64>,
    width: usize,
    heap: TopFlows<K>,
    packets_per_byte: f32,
    decay_chances: [f32; SAFE_PACKETS],
    rng: Rng,
}

impl<K: FlowKey> Rival<K> for HeavyKeeper<K> {
    const NAME: &str = "HeavyKeeper";

    fn new(budget: Budget) -> Self {
        let heap = TopFlows::within(budget.bytes);
        let width = (budget.bytes - heap.bytes()) / ARRAYS / size_of::<u64>();
        Self {
            cells: vec![0; ARRAYS * width],
            width,
            heap,
            packets_per_byte: budget.packets as f32 / budget.total as f32,
            decay_chances: std::array::from_fn(|packets| DECAY_BASE.powi(-(packets as i32))),
            rng: Rng::with_seed(1),
        }
    }

    fn bytes(&self) -> usize {
        size_of_val(&*self.cells) + self.heap.bytes()
    }

    #[inline]
    fn update(&mut self, key: K, value: u64) {
        let fingerprint = murmur(key, 0) as u16;
        let (tracked, floor) = (self.heap.get(key).is_some(), self.heap.floor());
        let mut estimate = 0;
        for array in 0..ARRAYS {
            let cell = &mut self.cells[cell(key, array, self.width)];
            let (mut owner, mut count) = (*cell as u16, *cell >> FINGERPRINT_BITS);
            let packets = (count as f32 * self.packets_per_byte) as usize;
            if owner == fingerprint {
                // A count above the heap's floor, for a flow outside the heap, is another flow's.
                if !tracked && count > floor {
                    continue;
                }
                count += value;
            } else if self
                .decay_chances
                .get(packets)
                .is_some_and(|&chance| self.rng.f32() < chance)
            {
                if value >= count {
                    (owner, count) = (fingerprint, value);
                } else {
                    count -= value;
                }
            }
            *cell = count << FINGERPRINT_BITS | u64::from(owner);
            if owner == fingerprint {
                estimate = estimate.max(count);
            }
        }
        self.heap.offer(key, estimate);
    }

    fn estimate(&self, key: K) -> u64 {
        let cells = (0..ARRAYS).map(|array| self.cells[cell(key, array, self.width)]);
        let own = cells.filter(|&cell| cell as u16 == murmur(key, 0) as u16);
        let counts = own.map(|cell| cell >> FINGERPRINT_BITS);
        self.heap.get(key).or(counts.max()).unwrap_or(0)
    }

    fn candidates(&self, _threshold: u64) -> Vec<K> {
        self.heap.keys()
    }
}
