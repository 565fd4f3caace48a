//! The engine for any CPU.

use std::hint::select_unpredictable;

use mvsketch_common::Bucket;

use super::Engine;
use super::passes::{self, Voter};

pub const ENGINE: Engine = Engine {
    name: "portable",
    count: passes::count::<Scalar>,
};

/// On x86 the compiler turns the masks of [`Bucket::add_short`] back into branches. These
/// selections stay conditional moves.
struct Scalar;

impl Voter for Scalar {
    #[inline(always)]
    unsafe fn add_short(buckets: [*mut Bucket; 4], key: &[u64; 2], mask: &[u64; 2], value: u64) {
        let (head, meta) = (key[0] & mask[0], key[1] & mask[1]);
        let updated = buckets.map(|bucket| {
            // SAFETY: the caller vouches for the pointer.
            let held = unsafe { bucket.read() };
            let is_candidate = (held.head ^ head) | (held.meta ^ meta) == 0;
            let vote = select_unpredictable(is_candidate, value, value.wrapping_neg());
            let votes = held.votes.wrapping_add(vote) as i64;
            Bucket {
                head: select_unpredictable(votes < 0, head, held.head),
                meta: select_unpredictable(votes < 0, meta, held.meta),
                total: held.total.wrapping_add(value),
                votes: votes.unsigned_abs(),
            }
        });
        for (bucket, updated) in buckets.into_iter().zip(updated) {
            // SAFETY: the caller vouches for the pointer.
            unsafe { bucket.write(updated) };
        }
    }
}
