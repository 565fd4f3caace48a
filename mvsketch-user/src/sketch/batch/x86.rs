//! The vector engines. One pass hashes the whole batch, several keys at a time. A second updates
//! each key's buckets two rows at a time, with no branch that depends on a vote.
//!
//! Both engines are this code. Given AVX-512, the compiler widens the first pass and shortens the
//! second.

use std::arch::x86_64::*;

use mvsketch_common::layout::ViewSettings;
use mvsketch_common::{Bucket, Digest, Key};

use super::{Batch, CAPACITY, Engine};
use crate::sketch::Table;

/// A table of more buckets outgrows the second-level cache, and gains from prefetching.
const CACHED_BUCKETS: usize = 1 << 14;
const PREFETCH_DISTANCE: usize = 16;

pub fn engines() -> impl Iterator<Item = Engine> {
    let avx2 = is_x86_feature_detected!("avx2");
    let avx512 = is_x86_feature_detected!("avx512dq") && is_x86_feature_detected!("avx512vl");
    let engines = [
        avx2.then_some(Engine {
            name: "AVX2",
            count: count_avx2,
        }),
        avx512.then_some(Engine {
            name: "AVX-512",
            count: count_avx512,
        }),
    ];
    engines.into_iter().flatten()
}

#[target_feature(enable = "avx2")]
fn count_avx2(batch: &Batch, view: &ViewSettings, table: &mut Table) {
    // SAFETY: this function has AVX2.
    unsafe { count(batch, view, table) }
}

#[target_feature(enable = "avx512dq,avx512vl")]
fn count_avx512(batch: &Batch, view: &ViewSettings, table: &mut Table) {
    // SAFETY: AVX-512 implies AVX2.
    unsafe { count(batch, view, table) }
}

/// A batch as one view sees it. Entries past the batch's length are stale, and never counted.
#[repr(C, align(64))]
struct Hashed {
    /// Head and meta, as they lie in a bucket.
    keys: [[u64; 2]; CAPACITY],
    values: [u64; CAPACITY],
    digests: [u64; CAPACITY],
    has_ipv6: bool,
}

/// # Safety
/// The CPU must have AVX2.
#[inline(always)]
unsafe fn count(batch: &Batch, view: &ViewSettings, table: &mut Table) {
    let hashed = hash(batch, view, table);
    add_samples(&hashed, batch.len, &mut table.samples);
    let last = table.shape.rows - 1;
    for row in (0..=last).step_by(4) {
        // A row that is named twice is loaded twice before it is stored, and so counts once.
        let rows = [row, row + 1, row + 2, row + 3].map(|row| row.min(last));
        // SAFETY: the caller vouches for AVX2, and the table has these rows.
        unsafe { add_rows(batch, view, &hashed, rows, table) };
    }
}

#[inline(always)]
fn hash(batch: &Batch, view: &ViewSettings, table: &Table) -> Hashed {
    let hasher = &table.seed.hasher;
    let mask = view.ipv4_mask;
    let keys = from_index(|at| [batch.heads[at] & mask.head, batch.metas[at] & mask.meta]);
    let mut hashed = Hashed {
        keys,
        values: from_index(|at| {
            if view.packets == 0 {
                batch.bytes[at]
            } else {
                1
            }
        }),
        digests: from_index(|at| {
            hasher
                .short_digest(batch.heads[at] & mask.head, batch.metas[at] & mask.meta)
                .0
        }),
        has_ipv6: batch.metas.iter().fold(0, |all, meta| all | meta) & Key::IPV6 != 0,
    };
    if hashed.has_ipv6 {
        for at in positions(batch.len, |at| batch.metas[at] & Key::IPV6 != 0) {
            let (key, _) = batch.packet(at, view);
            hashed.keys[at] = [key.head, key.meta];
            hashed.digests[at] = hasher.digest(&key).0;
        }
    }
    hashed
}

#[inline(always)]
fn add_samples(hashed: &Hashed, len: usize, samples: &mut [u64]) {
    for at in positions(len, |at| Digest(hashed.digests[at]).sample().is_some()) {
        if let Some(sample) = Digest(hashed.digests[at]).sample() {
            samples[sample] += hashed.values[at];
        }
    }
}

/// # Safety
/// The CPU must have AVX2, and the table these rows.
#[inline(always)]
unsafe fn add_rows(
    batch: &Batch,
    view: &ViewSettings,
    hashed: &Hashed,
    rows: [usize; 4],
    table: &mut Table,
) {
    let (hasher, width) = (&table.seed.hasher, table.shape.width);
    let mut offsets = [[0u32; CAPACITY]; 4];
    for (offsets, row) in offsets.iter_mut().zip(rows) {
        for (offset, &digest) in offsets.iter_mut().zip(&hashed.digests) {
            let bucket = row * width + hasher.column(Digest(digest), row, width as u64 - 1);
            *offset = (bucket * size_of::<Bucket>()) as u32;
        }
    }
    let prefetch = table.buckets.len() > CACHED_BUCKETS;
    let (base, tails) = (table.buckets.as_mut_ptr(), &mut table.tails);
    let buckets = |at: usize| {
        // SAFETY: a column is less than the width, so every offset is a bucket's.
        [0, 1, 2, 3].map(|row| unsafe { base.byte_add(offsets[row][at % CAPACITY] as usize) })
    };
    let mut next = buckets(0);
    for at in 0..batch.len.min(CAPACITY) {
        // The next addresses are loaded ahead of these stores, which would hold them up.
        let current = std::mem::replace(&mut next, buckets(at + 1));
        // SAFETY: the caller vouches for AVX2, and nothing else borrows the buckets.
        unsafe {
            if prefetch {
                for bucket in buckets(at + PREFETCH_DISTANCE) {
                    _mm_prefetch::<_MM_HINT_T0>(bucket.cast());
                }
            }
            if hashed.has_ipv6 && hashed.keys[at][1] & Key::IPV6 != 0 {
                let (key, value) = batch.packet(at, view);
                for &bucket in &current[..=rows[3] - rows[0]] {
                    (*bucket).add(&mut tails[bucket.offset_from_unsigned(base)], &key, value);
                }
            } else {
                add_short(current, &hashed.keys[at], hashed.values[at]);
            }
        }
    }
}

/// [`Bucket::add_short`] on four buckets. Each 128-bit lane holds one bucket's key, or its total
/// and votes, so that the work never crosses a lane.
///
/// # Safety
/// The CPU must have AVX2, and the buckets must be valid for writing.
#[inline(always)]
unsafe fn add_short(buckets: [*mut Bucket; 4], key: &[u64; 2], value: u64) {
    // SAFETY: the caller vouches for the features and pointers. A bucket is 32 aligned bytes:
    // head, meta, total, votes.
    unsafe {
        let key = _mm256_broadcastsi128_si256(_mm_loadu_si128(key.as_ptr().cast()));
        let zero = _mm256_setzero_si256();
        let vote_for = _mm256_set1_epi64x(value as i64);
        let vote_against = _mm256_blend_epi32::<0xcc>(vote_for, _mm256_sub_epi64(zero, vote_for));
        let [a, b, c, d] = buckets.map(|bucket| bucket.cast::<__m128i>());
        let mut pairs = [[zero; 2]; 2];
        for (pair, (low, high)) in pairs.iter_mut().zip([(a, b), (c, d)]) {
            let held = _mm256_loadu2_m128i(high, low);
            let counts = _mm256_loadu2_m128i(high.add(1), low.add(1));
            let equal = _mm256_cmpeq_epi64(held, key);
            let is_candidate = _mm256_and_si256(equal, _mm256_shuffle_epi32::<0x4e>(equal));
            let counts =
                _mm256_add_epi64(counts, if_negative(is_candidate, vote_for, vote_against));
            *pair = [
                if_negative(_mm256_unpackhi_epi64(counts, counts), key, held),
                if_negative(counts, _mm256_sub_epi64(zero, counts), counts),
            ];
        }
        for ([held, counts], (low, high)) in pairs.into_iter().zip([(a, b), (c, d)]) {
            _mm256_store_si256(low.cast(), _mm256_permute2x128_si256::<0x20>(held, counts));
            _mm256_store_si256(high.cast(), _mm256_permute2x128_si256::<0x31>(held, counts));
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn if_negative(test: __m256i, then: __m256i, otherwise: __m256i) -> __m256i {
    let (test, then) = (_mm256_castsi256_pd(test), _mm256_castsi256_pd(then));
    _mm256_castpd_si256(_mm256_blendv_pd(_mm256_castsi256_pd(otherwise), then, test))
}

/// The positions below `len` that pass a test. They are found as a bit set, without a branch each.
#[inline(always)]
fn positions(len: usize, test: impl Fn(usize) -> bool) -> impl Iterator<Item = usize> {
    let mut halves = [0u64; 2];
    for (half, bits) in halves.iter_mut().enumerate() {
        for bit in 0..64 {
            *bits |= u64::from(test(64 * half + bit)) << bit;
        }
    }
    let mut bits = u128::from(halves[0]) | u128::from(halves[1]) << 64;
    std::iter::from_fn(move || {
        let at = bits.trailing_zeros() as usize;
        bits &= bits.wrapping_sub(1);
        (at < len).then_some(at)
    })
}

/// As `std::array::from_fn`, but sure to be inlined, and so compiled with the engine's features.
#[inline(always)]
fn from_index<T: Copy + Default>(entry: impl Fn(usize) -> T) -> [T; CAPACITY] {
    let mut entries = [T::default(); CAPACITY];
    for (at, slot) in entries.iter_mut().enumerate() {
        *slot = entry(at);
    }
    entries
}
