//! Elastic Sketch (Yang and others, 2018), in its software form: a table of heavy flows that evicts
//! by vote, in front of one row of Count-Min counters.

use workload::FlowKey;

use crate::murmur::column;
use crate::{Budget, Rival};

const SLOTS: usize = 7;
/// The paper's lambda: the smallest flow goes when the votes against are this many times its own.
const EVICTION_RATIO: u64 = 8;

#[derive(Clone, Default)]
struct Bucket<K> {
    keys: [K; SLOTS],
    votes: [u64; SLOTS],
    /// Whether part of the slot's flow may be in the light counters.
    spilled: [bool; SLOTS],
    votes_against: u64,
}

pub struct Elastic<K> {
    heavy: Vec<Bucket<K>>,
    /// The paper's 8 bits count packets. Bytes need more.
    light: Vec<u32>,
}

impl<K: FlowKey> Elastic<K> {
    fn spill(&mut self, key: K, value: u64) {
        let index = column(key, 1, self.light.len());
        self.light[index] = self.light[index].saturating_add(value.try_into().unwrap_or(u32::MAX));
    }
}

impl<K: FlowKey> Rival<K> for Elastic<K> {
    const NAME: &str = "Elastic Sketch";

    /// The heavy part gets a quarter of the memory, as in the paper.
    fn new(budget: Budget) -> Self {
        let heavy = vec![Bucket::default(); budget.bytes / 4 / size_of::<Bucket<K>>()];
        let light = vec![0; (budget.bytes - size_of_val(&*heavy)) / size_of::<u32>()];
        Self { heavy, light }
    }

    fn bytes(&self) -> usize {
        size_of_val(&*self.heavy) + size_of_val(&*self.light)
    }

    #[inline]
    fn update(&mut self, key: K, value: u64) {
        let index = column(key, 0, self.heavy.len());
        let bucket = &mut self.heavy[index];
        if let Some(slot) = bucket.keys.iter().position(|&held| held == key) {
            bucket.votes[slot] += value;
            return;
        }
        let slot = (0..SLOTS)
            .min_by_key(|&slot| bucket.votes[slot])
            .unwrap_or(0);
        let (loser, votes) = (bucket.keys[slot], bucket.votes[slot]);
        bucket.votes_against += value;
        if bucket.votes_against < EVICTION_RATIO * votes {
            return self.spill(key, value);
        }
        bucket.keys[slot] = key;
        bucket.votes[slot] = value;
        bucket.spilled[slot] = votes > 0;
        bucket.votes_against = 0;
        self.spill(loser, votes);
    }

    fn estimate(&self, key: K) -> u64 {
        let bucket = &self.heavy[column(key, 0, self.heavy.len())];
        let light = u64::from(self.light[column(key, 1, self.light.len())]);
        match bucket.keys.iter().position(|&held| held == key) {
            Some(slot) if bucket.spilled[slot] => bucket.votes[slot] + light,
            Some(slot) => bucket.votes[slot],
            None => light,
        }
    }

    fn candidates(&self, _threshold: u64) -> Vec<K> {
        self.heavy.iter().flat_map(|bucket| bucket.keys).collect()
    }
}
