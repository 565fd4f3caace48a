//! LD-Sketch (Huang and Lee, 2014): each bucket has a Misra-Gries table that grows with its total.

use workload::FlowKey;

use crate::murmur::cell;
use crate::{Budget, ROWS, Rival};

/// A bucket's total and error, and the place, length and capacity of its table in a pool.
const HEADER_BYTES: usize = 24;
/// Every table starts with one entry. The pool has this many more for every two buckets.
const SPARE_ENTRIES: usize = 3;

#[derive(Clone)]
struct Bucket<K> {
    total: u64,
    /// The most that any flow's entry can lack.
    error: u64,
    entries: Vec<(K, u64)>,
    capacity: usize,
}

pub struct LdSketch<K> {
    buckets: Vec<Bucket<K>>,
    width: usize,
    /// The paper's `T`: a table grows each time its bucket's total passes a multiple of this.
    expansion: u64,
    spare_entries: usize,
}

impl<K: FlowKey> LdSketch<K> {
    const BUCKET_BYTES: usize = HEADER_BYTES + (K::BITS / 8 + 8) * (2 + SPARE_ENTRIES) / 2;

    /// The lower and upper bound that each row gives.
    fn bounds(&self, key: K) -> [(i64, i64); ROWS] {
        std::array::from_fn(|row| {
            let bucket = &self.buckets[cell(key, row, self.width)];
            let entry = bucket.entries.iter().find(|entry| entry.0 == key);
            let lower = entry.map_or(0, |entry| entry.1);
            (lower as i64, (lower + bucket.error) as i64)
        })
    }
}

impl<K: FlowKey> Rival<K> for LdSketch<K> {
    const NAME: &str = "LD-Sketch";

    fn new(budget: Budget) -> Self {
        let width = budget.bytes / ROWS / Self::BUCKET_BYTES;
        let empty = Bucket {
            total: 0,
            error: 0,
            entries: Vec::new(),
            capacity: 1,
        };
        Self {
            buckets: vec![empty; ROWS * width],
            width,
            // At twice the mean bucket, skewed traffic about uses up the pool.
            expansion: (2 * budget.total / width as u64).max(1),
            spare_entries: ROWS * width * SPARE_ENTRIES / 2,
        }
    }

    fn bytes(&self) -> usize {
        self.buckets.len() * Self::BUCKET_BYTES
    }

    #[inline]
    fn update(&mut self, key: K, value: u64) {
        for row in 0..ROWS {
            let bucket = &mut self.buckets[cell(key, row, self.width)];
            bucket.total += value;
            if let Some(entry) = bucket.entries.iter_mut().find(|entry| entry.0 == key) {
                entry.1 += value;
                continue;
            }
            if bucket.entries.len() == bucket.capacity && bucket.total >= self.expansion {
                let level = (bucket.total / self.expansion) as usize;
                let growth =
                    ((level + 1) * (level + 2) - 1 - bucket.capacity).min(self.spare_entries);
                // One entry at a time, so that the pool goes only to tables that fill it.
                bucket.capacity += growth.min(1);
                self.spare_entries -= growth.min(1);
            }
            bucket.admit(key, value);
        }
    }

    fn estimate(&self, key: K) -> u64 {
        self.bounds(key)
            .iter()
            .map(|&(_, upper)| upper as u64)
            .min()
            .unwrap_or(0)
    }

    fn candidates(&self, threshold: u64) -> Vec<K> {
        let heavy = self
            .buckets
            .iter()
            .filter(|bucket| bucket.total >= threshold);
        heavy
            .flat_map(|bucket| &bucket.entries)
            .map(|entry| entry.0)
            .collect()
    }

    /// The largest change that every row allows.
    fn change(&self, before: &Self, key: K) -> i64 {
        let rows = self.bounds(key).into_iter().zip(before.bounds(key));
        rows.map(|(now, then)| (now.1 - then.0).max(then.1 - now.0))
            .min()
            .unwrap_or(0)
    }
}

impl<K> Bucket<K> {
    fn admit(&mut self, key: K, mut value: u64) {
        if self.entries.len() == self.capacity {
            let cut = self
                .entries
                .iter()
                .map(|entry| entry.1)
                .fold(value, u64::min);
            self.error += cut;
            value -= cut;
            self.entries.retain_mut(|entry| {
                entry.1 -= cut;
                entry.1 > 0
            });
        }
        if value > 0 {
            self.entries.push((key, value));
        }
    }
}
