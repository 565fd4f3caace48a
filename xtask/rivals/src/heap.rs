//! The largest flows so far: a min-heap with an index by key.

use foldhash::{HashMap, HashMapExt};
use workload::FlowKey;

pub struct TopFlows<K> {
    heap: Vec<(u64, K)>,
    positions: HashMap<K, u32>,
    capacity: usize,
}

impl<K: FlowKey> TopFlows<K> {
    /// A heap entry and an index slot, in a table that is at most seven eighths full.
    const ENTRY_BYTES: usize = size_of::<(u64, K)>() + (size_of::<(K, u32)>() + 1) * 8 / 7;

    /// Takes an eighth of a sketch's budget, and no more than 2,048 flows need.
    pub fn within(budget: usize) -> Self {
        let capacity = (budget / 8 / Self::ENTRY_BYTES).min(2048);
        Self {
            heap: Vec::with_capacity(capacity),
            positions: HashMap::with_capacity(capacity),
            capacity,
        }
    }

    pub fn bytes(&self) -> usize {
        self.capacity * Self::ENTRY_BYTES
    }

    pub fn keys(&self) -> Vec<K> {
        self.heap.iter().map(|&(_, key)| key).collect()
    }

    pub fn get(&self, key: K) -> Option<u64> {
        Some(self.heap[*self.positions.get(&key)? as usize].0)
    }

    /// The size that a flow must pass to enter.
    pub fn floor(&self) -> u64 {
        if self.heap.len() == self.capacity {
            self.heap[0].0
        } else {
            0
        }
    }

    /// Raises the flow's size, or lets it in if there is room or it beats the smallest.
    #[inline]
    pub fn offer(&mut self, key: K, size: u64) {
        if size <= self.floor() {
            return;
        }
        if let Some(&position) = self.positions.get(&key) {
            let entry = &mut self.heap[position as usize];
            entry.0 = entry.0.max(size);
            self.sink(position as usize);
        } else if self.heap.len() == self.capacity {
            self.positions.remove(&self.heap[0].1);
            self.positions.insert(key, 0);
            self.heap[0] = (size, key);
            self.sink(0);
        } else {
            self.positions.insert(key, self.heap.len() as u32);
            self.heap.push((size, key));
            self.rise(self.heap.len() - 1);
        }
    }

    fn sink(&mut self, mut at: usize) {
        while let Some(child) = (2 * at + 1..self.heap.len())
            .take(2)
            .min_by_key(|&child| self.heap[child].0)
            && self.heap[child].0 < self.heap[at].0
        {
            self.swap(at, child);
            at = child;
        }
    }

    fn rise(&mut self, mut at: usize) {
        while at > 0 && self.heap[at].0 < self.heap[(at - 1) / 2].0 {
            self.swap(at, (at - 1) / 2);
            at = (at - 1) / 2;
        }
    }

    fn swap(&mut self, a: usize, b: usize) {
        self.heap.swap(a, b);
        for at in [a, b] {
            self.positions.insert(self.heap[at].1, at as u32);
        }
    }
}
