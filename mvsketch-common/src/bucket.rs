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

/// A bucket's counters after a packet.
struct Tally {
    total: u64,
    votes: u64,
    /// All ones when the candidate was voted out, and zero when it stays.
    lost: u64,
}

impl Bucket {
    /// Counts a key that is all in `meta` and below 2^63. `head` is neither read nor written.
    #[inline(always)]
    pub fn add_word(&mut self, word: u64, value: u64) {
        let tally = self.tally(sign((self.meta ^ word).wrapping_neg()), value);
        self.place_for_key(&tally)[1] = word;
        (self.total, self.votes) = (tally.total, tally.votes);
    }

    /// Counts a key whose tail is zero.
    #[inline(always)]
    pub fn add_short(&mut self, head: u64, meta: u64, value: u64) {
        let tally = self.tally(any((self.head ^ head) | (self.meta ^ meta)), value);
        *self.place_for_key(&tally) = [head, meta];
        (self.total, self.votes) = (tally.total, tally.votes);
    }

    /// Counts any key.
    #[inline(always)]
    pub fn add(&mut self, tail: &mut Tail, key: &Key, value: u64) {
        let tail_diff = (tail[0] ^ key.tail[0]) | (tail[1] ^ key.tail[1]) | (tail[2] ^ key.tail[2]);
        let tally = self.tally(
            any((self.head ^ key.head) | (self.meta ^ key.meta) | tail_diff),
            value,
        );
        for (held, new) in tail.iter_mut().zip(key.tail) {
            *held ^= (*held ^ new) & tally.lost;
        }
        *self.place_for_key(&tally) = [key.head, key.meta];
        (self.total, self.votes) = (tally.total, tally.votes);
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

    /// `against` is all ones for a packet of another flow, and zero for one of the candidate's.
    #[inline(always)]
    fn tally(&self, against: u64, value: u64) -> Tally {
        let votes = self
            .votes
            .wrapping_add((value ^ against).wrapping_sub(against));
        let lost = sign(votes);
        Tally {
            total: self.total.wrapping_add(value),
            votes: (votes ^ lost).wrapping_sub(lost),
            lost,
        }
    }

    /// The packet's key is always stored: over the candidate if that lost, and otherwise over the
    /// counters, which the caller writes next. That is fewer instructions than choosing the words.
    #[inline(always)]
    fn place_for_key(&mut self, tally: &Tally) -> &mut [u64; 2] {
        let stays = opaque(tally.lost.wrapping_add(1)) as usize;
        // SAFETY: a bucket is two such pairs, and `stays` is 0 or 1.
        unsafe { &mut *(&raw mut *self).cast::<[u64; 2]>().add(stays) }
    }
}

/// All ones for a word that is not zero.
#[inline(always)]
fn any(word: u64) -> u64 {
    sign(opaque(word.wrapping_neg()) | word)
}

/// All ones for a negative word, and zero for any other.
#[inline(always)]
fn sign(word: u64) -> u64 {
    opaque((word as i64 >> 63) as u64)
}
