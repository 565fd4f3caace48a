//! The keyed hash. Snapshots depend on it: a change here is a new snapshot format.

use crate::Key;

pub const MAX_ROWS: usize = 8;

/// Beside the buckets, plain counters follow four disjoint slices of the key space, each an
/// eighth the size of the one before. They estimate the total change between two epochs.
pub const SAMPLE_LEVELS: usize = 4;
pub const SAMPLE_WIDTH: usize = 1024;
pub const SAMPLES: usize = SAMPLE_LEVELS * SAMPLE_WIDTH;

/// Random coefficients. A key is first reduced to one word by pair-multiply, where two keys
/// collide with probability 2^-32 at most. Each row then applies its own multiply-shift.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hasher {
    /// One pair for each word of a key.
    pub pairs: [[u64; 2]; 5],
    /// What a tail of zeros adds. It is taken off again, so that IPv4 can skip its tail.
    pub empty_tail: u64,
    /// Odd multipliers.
    pub rows: [u64; MAX_ROWS],
}

/// A key reduced to one word.
#[derive(Clone, Copy, Debug)]
pub struct Digest(pub u64);

impl Hasher {
    pub const ZERO: Self = Self {
        pairs: [[0; 2]; 5],
        empty_tail: 0,
        rows: [0; MAX_ROWS],
    };

    /// Draws the coefficients from `random`.
    pub fn new(mut random: impl FnMut() -> u64) -> Self {
        let mut hasher = Self {
            pairs: core::array::from_fn(|_| [random(), random()]),
            empty_tail: 0,
            rows: core::array::from_fn(|_| random() | 1),
        };
        hasher.empty_tail = hasher.tail(&Key::default());
        hasher
    }

    /// Equal to [`Self::digest`] when the tail is zero, as for all of IPv4.
    #[inline(always)]
    pub fn short_digest(&self, head: u64, meta: u64) -> Digest {
        Digest::fold(self.term(0, head).wrapping_add(self.term(1, meta)))
    }

    #[inline(always)]
    pub fn digest(&self, key: &Key) -> Digest {
        let short = self.term(0, key.head).wrapping_add(self.term(1, key.meta));
        Digest::fold(short.wrapping_add(self.tail(key)))
    }

    /// The key's bucket in `row`, where `last_column` is the width less one.
    #[inline(always)]
    pub fn column(&self, digest: Digest, row: usize, last_column: u64) -> usize {
        (digest.0.wrapping_mul(self.rows[row % MAX_ROWS]) >> 44 & last_column) as usize
    }

    #[inline(always)]
    fn term(&self, index: usize, word: u64) -> u64 {
        let [a, b] = self.pairs[index];
        word.wrapping_add(a)
            .wrapping_mul((word >> 32).wrapping_add(b))
    }

    #[inline(always)]
    fn tail(&self, key: &Key) -> u64 {
        self.term(2, key.tail[0])
            .wrapping_add(self.term(3, key.tail[1]))
            .wrapping_add(self.term(4, key.tail[2]))
            .wrapping_sub(self.empty_tail)
    }
}

impl Digest {
    /// Without this fold the whole hash is linear, and runs of addresses or ports bunch up.
    #[inline(always)]
    fn fold(sum: u64) -> Self {
        Self(sum ^ sum >> 32)
    }

    /// The key's sample counter, if it has one. Levels `l` and up together hold
    /// 1 / (32 * 8^`l`) of all keys, and level `l` starts at counter `l * SAMPLE_WIDTH`.
    #[inline(always)]
    pub fn sample(self) -> Option<usize> {
        if self.0 >> 59 != 0 {
            return None;
        }
        // 1 when the digest is below 2^bits, without a branch for the verifier to follow.
        let below = |bits: u32| crate::opaque(self.0.wrapping_sub(1 << bits)) >> 63;
        let level = (below(56) + below(53) + below(50)) as usize;
        Some((level * SAMPLE_WIDTH + self.0 as usize % SAMPLE_WIDTH) % SAMPLES)
    }
}
