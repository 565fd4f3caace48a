//! Counting many packets at once. Every [`Engine`] leaves the same table, bit for bit.

#[cfg(target_arch = "x86_64")]
mod x86;

use mvsketch_common::layout::ViewSettings;
use mvsketch_common::{Key, Tail};

use super::Table;

/// Enough to fill the vector loops, and few enough to leave the first-level cache to the buckets.
const CAPACITY: usize = 128;

/// Whole keys and their frames' lengths, which each view then masks and counts.
#[repr(C, align(64))]
pub struct Batch {
    heads: [u64; CAPACITY],
    metas: [u64; CAPACITY],
    bytes: [u64; CAPACITY],
    /// Written for IPv6 keys only.
    tails: [Tail; CAPACITY],
    len: usize,
}

impl Default for Batch {
    fn default() -> Self {
        let words = [0; CAPACITY];
        Self {
            heads: words,
            metas: words,
            bytes: words,
            tails: [[0; 3]; CAPACITY],
            len: 0,
        }
    }
}

impl Batch {
    pub const CAPACITY: usize = CAPACITY;

    /// # Panics
    /// When the batch is full.
    #[inline(always)]
    pub fn push(&mut self, key: &Key, bytes: u32) {
        let at = self.len;
        (self.heads[at], self.metas[at], self.bytes[at]) = (key.head, key.meta, bytes.into());
        if key.is_ipv6() {
            self.tails[at] = key.tail;
        }
        self.len = at + 1;
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == CAPACITY
    }

    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// One packet as a view sees it: its masked key, and its value.
    #[inline(always)]
    fn packet(&self, at: usize, view: &ViewSettings) -> (Key, u64) {
        let key = Key {
            head: self.heads[at],
            meta: self.metas[at],
            tail: self.tails[at],
        };
        let mask = if key.is_ipv6() {
            view.ipv6_mask
        } else {
            Key {
                tail: [0; 3],
                ..view.ipv4_mask
            }
        };
        (
            key.masked(&mask),
            if view.packets == 0 { self.bytes[at] } else { 1 },
        )
    }
}

/// A way to count that this CPU has.
#[derive(Clone, Copy)]
pub struct Engine {
    pub name: &'static str,
    count: unsafe fn(&Batch, &ViewSettings, &mut Table),
}

impl Engine {
    const PORTABLE: Self = Self {
        name: "portable",
        count: count_portable,
    };

    /// From the slowest, which is portable, to the fastest.
    pub fn available() -> impl Iterator<Item = Self> {
        let engines = std::iter::once(Self::PORTABLE);
        #[cfg(target_arch = "x86_64")]
        let engines = engines.chain(x86::engines());
        engines
    }

    pub fn fastest() -> Self {
        Self::available().last().unwrap_or(Self::PORTABLE)
    }

    #[inline]
    pub fn count(self, batch: &Batch, view: &ViewSettings, table: &mut Table) {
        // SAFETY: an engine is made only when the CPU has the features that it needs.
        unsafe { (self.count)(batch, view, table) }
    }
}

fn count_portable(batch: &Batch, view: &ViewSettings, table: &mut Table) {
    for at in 0..batch.len {
        let (key, value) = batch.packet(at, view);
        table.add(&key, value);
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::epoch::View;
    use crate::sketch::{Seed, Shape};

    /// Few distinct words, so that keys repeat, differ in one word only, and are sometimes all zero.
    fn random_key(rng: &mut Rng, ipv6_percent: u32) -> Key {
        let is_ipv6 = rng.u32(..100) < ipv6_percent;
        let mut word = || rng.u64(..4).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let (head, meta) = (word(), word() & !Key::IPV6);
        match is_ipv6 {
            true => Key {
                head,
                meta: meta | Key::IPV6,
                tail: [word(), word(), word()],
            },
            false => Key {
                head: head ^ rng.u64(..8) << 8,
                meta,
                tail: [0; 3],
            },
        }
    }

    #[test]
    fn every_engine_equals_adding_packets_one_by_one() {
        for seed in 0..300 {
            let mut rng = Rng::with_seed(seed);
            let views = [
                "flow",
                "pair:packets",
                "src/24/48+vlan",
                "dport+iface",
                "dst",
            ];
            let view = rng
                .choice(views)
                .unwrap()
                .parse::<View>()
                .unwrap()
                .settings();
            let shape = Shape {
                rows: rng.usize(Shape::ROWS),
                width: rng.choice([64, 64, 1024, 1 << 14]).unwrap(),
            };
            let ipv6_percent = rng.choice([0, 0, 1, 50, 100]).unwrap();
            let mut expected = Table::new(shape, Seed::numbered(seed));
            let mut tables: Vec<_> = Engine::available()
                .map(|engine| (engine, expected.clone()))
                .collect();
            let mut batch = Batch::default();
            for _ in 0..20 {
                batch.clear();
                for _ in 0..rng.usize(..2 * CAPACITY).min(CAPACITY) {
                    let key = random_key(&mut rng, ipv6_percent);
                    let bytes = rng.choice([0, 60, 60, 61, 1500, u32::MAX]).unwrap();
                    batch.push(&key, bytes);
                    let mask = if key.is_ipv6() {
                        &view.ipv6_mask
                    } else {
                        &view.ipv4_mask
                    };
                    expected.add(
                        &key.masked(mask),
                        if view.packets == 0 { bytes.into() } else { 1 },
                    );
                }
                tables
                    .iter_mut()
                    .for_each(|(engine, table)| engine.count(&batch, &view, table));
            }
            for (engine, table) in tables {
                assert!(table == expected, "{} differs for seed {seed}", engine.name);
            }
        }
    }
}
