//! A sketch that is still counting, in user space.

use std::sync::Arc;

use mvsketch_common::{Bucket, Key, SAMPLES, Tail};

use super::{Cell, Placement, Seed, Shape, Sketch};

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub(super) shape: Shape,
    pub(super) seed: Arc<Seed>,
    pub(super) buckets: Vec<Bucket>,
    pub(super) tails: Vec<Tail>,
    pub(super) samples: Vec<u64>,
}

impl Table {
    pub fn new(shape: Shape, seed: Arc<Seed>) -> Self {
        Self {
            shape,
            seed,
            buckets: vec![Bucket::default(); shape.buckets()],
            tails: vec![Tail::default(); shape.buckets()],
            samples: vec![0; SAMPLES],
        }
    }

    /// Counts `value` for a key that its view has already masked.
    #[inline]
    pub fn add(&mut self, key: &Key, value: u64) {
        let (hasher, Shape { rows, width }) = (&self.seed.hasher, self.shape);
        let digest = hasher.digest(key);
        for row in 0..rows {
            let at = row * width + hasher.column(digest, row, width as u64 - 1);
            if key.is_ipv6() {
                self.buckets[at].add(&mut self.tails[at], key, value);
            } else {
                self.buckets[at].add_short(key.head, key.meta, value);
            }
        }
        if let Some(sample) = digest.sample() {
            self.samples[sample] += value;
        }
    }

    /// Takes what was counted, and leaves the table empty.
    pub fn seal(&mut self) -> Sketch {
        let cells = self
            .buckets
            .iter()
            .zip(&self.tails)
            .map(|(bucket, tail)| Cell::seal(bucket, tail));
        let sketch = Sketch {
            shape: self.shape,
            placement: Placement::Keyed(self.seed.clone()),
            cells: cells.collect(),
            total: self.buckets[..self.shape.width]
                .iter()
                .map(|bucket| bucket.total)
                .sum(),
            samples: std::mem::replace(&mut self.samples, vec![0; SAMPLES]),
        };
        self.buckets.fill(Bucket::default());
        sketch
    }
}
