//! The passes that every engine makes over a batch: hash all its keys, find their buckets in four
//! rows, and vote. The first two are plain loops, which the compiler vectorizes for each engine.

use mvsketch_common::layout::ViewSettings;
use mvsketch_common::{Bucket, Digest};

use super::{Batch, CAPACITY};
use crate::sketch::Table;

/// A table of more buckets outgrows the second-level cache, and gains from prefetching.
const CACHED_BUCKETS: usize = 1 << 14;
const PREFETCH_DISTANCE: usize = 16;

/// The part that depends on the CPU.
pub trait Voter {
    /// [`Bucket::add_short`] on four buckets, with no branch. All are loaded before any is stored,
    /// so one that is named twice counts once.
    ///
    /// # Safety
    /// The CPU must have the voter's features, and the buckets must be valid for writing.
    unsafe fn add_short(buckets: [*mut Bucket; 4], key: &[u64; 2], mask: &[u64; 2], value: u64);

    fn prefetch(_bucket: *const Bucket) {}
}

/// # Safety
/// The CPU must have the voter's features.
#[inline(always)]
pub unsafe fn count<V: Voter>(batch: &Batch, view: &ViewSettings, table: &mut Table) {
    // The loops cover the whole capacity. What lies past the batch's length is never counted.
    let (hasher, mask) = (&table.seed.hasher, &view.ipv4_mask);
    let mut digests = [Digest(0); CAPACITY];
    for (digest, [head, meta]) in digests.iter_mut().zip(&batch.keys) {
        *digest = hasher.short_digest(head & mask.head, meta & mask.meta);
    }
    if batch.has_ipv6 {
        for at in positions(batch.len, |at| batch.is_ipv6(at)) {
            digests[at] = hasher.digest(&batch.masked_key(at, view));
        }
    }
    for at in positions(batch.len, |at| digests[at].sample().is_some()) {
        if let Some(sample) = digests[at].sample() {
            table.samples[sample] += batch.values(view)[at];
        }
    }
    let last = table.shape.rows - 1;
    for row in (0..=last).step_by(4) {
        let rows = [row, row + 1, row + 2, row + 3].map(|row| row.min(last));
        // SAFETY: the caller vouches for the features, and the table has these rows.
        unsafe { vote::<V>(batch, view, &digests, rows, table) };
    }
}

/// # Safety
/// The CPU must have the voter's features, and the table these rows.
#[inline(always)]
unsafe fn vote<V: Voter>(
    batch: &Batch,
    view: &ViewSettings,
    digests: &[Digest; CAPACITY],
    rows: [usize; 4],
    table: &mut Table,
) {
    let (hasher, width) = (&table.seed.hasher, table.shape.width);
    let mut offsets = [[0u32; CAPACITY]; 4];
    for (offsets, row) in offsets.iter_mut().zip(rows) {
        for (offset, &digest) in offsets.iter_mut().zip(digests) {
            let bucket = row * width + hasher.column(digest, row, width as u64 - 1);
            *offset = (bucket * size_of::<Bucket>()) as u32;
        }
    }
    let is_cached = table.buckets.len() <= CACHED_BUCKETS;
    let (base, tails) = (table.buckets.as_mut_ptr(), &mut table.tails);
    let buckets = |at: usize| {
        // SAFETY: a column is less than the width, so every offset is a bucket's.
        [0, 1, 2, 3].map(|row| unsafe { base.byte_add(offsets[row][at % CAPACITY] as usize) })
    };
    let (mask, values) = (
        [view.ipv4_mask.head, view.ipv4_mask.meta],
        batch.values(view),
    );
    let positions = 0..batch.len.min(CAPACITY);
    // The common case has a loop of its own, free of tests.
    if is_cached && !batch.has_ipv6 {
        let mut next = buckets(0);
        for at in positions {
            // The next addresses are loaded ahead of these stores, which would hold them up.
            let current = std::mem::replace(&mut next, buckets(at + 1));
            // SAFETY: the caller vouches for the features, and nothing else borrows the buckets.
            unsafe { V::add_short(current, &batch.keys[at], &mask, values[at]) };
        }
        return;
    }
    for at in positions {
        buckets(at + PREFETCH_DISTANCE)
            .into_iter()
            .for_each(|bucket| V::prefetch(bucket));
        let key = batch.masked_key(at, view);
        // SAFETY: as above.
        unsafe {
            if !key.is_ipv6() {
                V::add_short(buckets(at), &[key.head, key.meta], &[!0; 2], values[at]);
                continue;
            }
            for &bucket in &buckets(at)[..=rows[3] - rows[0]] {
                (*bucket).add(
                    &mut tails[bucket.offset_from_unsigned(base)],
                    &key,
                    values[at],
                );
            }
        }
    }
}

/// The positions below `len` that pass a test. They are found as a bit set, without a branch each.
#[inline(always)]
fn positions(len: usize, test: impl Fn(usize) -> bool) -> impl Iterator<Item = usize> {
    const { assert!(CAPACITY == u128::BITS as usize) };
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
