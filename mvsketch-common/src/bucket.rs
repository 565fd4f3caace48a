//! One bucket's majority vote: the paper's Algorithm 1, without branches. Whether a packet
//! matches the candidate is a coin toss, and a wrong guess costs more than the whole update.

use crate::{Key, opaque};

/// The words of a key that only IPv6 needs. They live apart from the buckets, so that IPv4
/// never loads them, and mean something only while the bucket's candidate is IPv6.
pub type Tail = [u64; 3];

#[repr(C, align(32))]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bucket {
    /// The candidate, the paper's `K`.
    pub head: u64,
    pub meta: u64,
    /// The paper's `V`.
    pub total: u64,
    /// The paper's `C`.
    pub votes: u64,
}

impl Bucket {
    /// Counts a key whose tail is zero.
    #[inline(always)]
    pub fn add_short(&mut self, head: u64, meta: u64, value: u64) {
        let (head_diff, meta_diff) = (opaque(self.head ^ head), opaque(self.meta ^ meta));
        let keep = self.vote(head_diff | meta_diff, value);
        self.head = head ^ head_diff & keep;
        self.meta = meta ^ meta_diff & keep;
    }

    /// Counts any key.
    #[inline(always)]
    pub fn add(&mut self, tail: &mut Tail, key: &Key, value: u64) {
        let tail_diff = (tail[0] ^ key.tail[0]) | (tail[1] ^ key.tail[1]) | (tail[2] ^ key.tail[2]);
        let keep = self.vote(
            (self.head ^ key.head) | (self.meta ^ key.meta) | tail_diff,
            value,
        );
        let choose = |held: &mut u64, new: u64| *held = new ^ (*held ^ new) & keep;
        choose(&mut self.head, key.head);
        choose(&mut self.meta, key.meta);
        choose(&mut tail[0], key.tail[0]);
        choose(&mut tail[1], key.tail[1]);
        choose(&mut tail[2], key.tail[2]);
    }

    /// The candidate.
    #[inline(always)]
    pub fn key(&self, tail: &Tail) -> Key {
        let tail = if self.meta & Key::IPV6 != 0 {
            *tail
        } else {
            [0; 3]
        };
        Key {
            head: self.head,
            meta: self.meta,
            tail,
        }
    }

    /// Votes for the candidate when `diff` is zero, and against it otherwise. Returns all ones
    /// when the candidate stays, and zero when it is voted out.
    #[inline(always)]
    fn vote(&mut self, diff: u64, value: u64) -> u64 {
        let against = sign(opaque(diff.wrapping_neg()) | diff);
        let votes = self
            .votes
            .wrapping_add((value ^ against).wrapping_sub(against));
        let lost = sign(votes);
        self.votes = (votes ^ lost).wrapping_sub(lost);
        self.total = self.total.wrapping_add(value);
        !lost
    }
}

/// All ones for a negative word, and zero for any other.
#[inline(always)]
fn sign(word: u64) -> u64 {
    opaque((word as i64 >> 63) as u64)
}
