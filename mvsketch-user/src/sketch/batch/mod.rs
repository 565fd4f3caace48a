//! Counting many packets at once. Every [`Engine`] leaves the table that [`Table::add`] would, bit for bit.

mod passes;
mod portable;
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
    /// Head and meta, as they lie in a bucket.
    keys: [[u64; 2]; CAPACITY],
    bytes: [u64; CAPACITY],
    len: usize,
    has_ipv6: bool,
    /// Written for IPv6 keys only.
    tails: [Tail; CAPACITY],
}

impl Default for Batch {
    fn default() -> Self {
        Self {
            keys: [[0; 2]; CAPACITY],
            bytes: [0; CAPACITY],
            len: 0,
            has_ipv6: false,
            tails: [[0; 3]; CAPACITY],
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
        (self.keys[at], self.bytes[at]) = ([key.head, key.meta], bytes.into());
        if key.is_ipv6() {
            (self.tails[at], self.has_ipv6) = (key.tail, true);
        }
        self.len = at + 1;
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == CAPACITY
    }

    #[inline]
    pub fn clear(&mut self) {
        (self.len, self.has_ipv6) = (0, false);
    }

    #[inline(always)]
    fn is_ipv6(&self, at: usize) -> bool {
        self.keys[at][1] & Key::IPV6 != 0
    }

    #[inline(always)]
    fn masked_key(&self, at: usize, view: &ViewSettings) -> Key {
        let [head, meta] = self.keys[at];
        match self.is_ipv6(at) {
            true => Key {
                head,
                meta,
                tail: self.tails[at],
            }
            .masked(&view.ipv6_mask),
            false => Key {
                head,
                meta,
                tail: [0; 3],
            }
            .masked(&view.ipv4_mask),
        }
    }

    /// What each packet counts for in a view.
    #[inline(always)]
    fn values(&self, view: &ViewSettings) -> &[u64; CAPACITY] {
        if view.packets == 0 {
            &self.bytes
        } else {
            &[1; CAPACITY]
        }
    }
}

/// A way to count that this CPU has.
#[derive(Clone, Copy)]
pub struct Engine {
    pub name: &'static str,
    count: unsafe fn(&Batch, &ViewSettings, &mut Table),
}

impl Engine {
    /// From the slowest, which is portable, to the fastest.
    pub fn available() -> impl Iterator<Item = Self> {
        let engines = std::iter::once(portable::ENGINE);
        #[cfg(target_arch = "x86_64")]
        let engines = engines.chain(x86::engines());
        engines
    }

    pub fn fastest() -> Self {
        Self::available().last().unwrap_or(portable::ENGINE)
    }

    #[inline]
    pub fn count(self, batch: &Batch, view: &ViewSettings, table: &mut Table) {
        // SAFETY: an engine is made only when the CPU has the features that it needs.
        unsafe { (self.count)(batch, view, table) }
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
