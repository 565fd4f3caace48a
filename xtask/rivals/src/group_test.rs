//! Groups of counters, one for the total and one for each bit of a word, from which a single heavy
//! word can be read back. Deltoid and Fast Sketch are built on them.

pub struct Groups {
    counters: Vec<i64>,
    bits: usize,
}

impl Groups {
    pub fn bytes_each(bits: usize) -> usize {
        (1 + bits) * size_of::<i64>()
    }

    pub fn new(groups: usize, bits: usize) -> Self {
        Self {
            counters: vec![0; groups * (1 + bits)],
            bits,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.counters)
    }

    /// Adds to each of the groups. The bits are spread out once, so that the additions vectorize.
    #[inline]
    pub fn add(&mut self, groups: &[usize], word: u128, value: u64) {
        let mut addends = [value as i64; 129];
        for (half, addends) in addends[1..=self.bits].chunks_mut(64).enumerate() {
            let half = (word >> (64 * half)) as i64;
            for (bit, addend) in addends.iter_mut().enumerate() {
                *addend &= -(half >> bit & 1);
            }
        }
        for group in groups {
            let counters = &mut self.counters[group * (1 + self.bits)..][..=self.bits];
            counters
                .iter_mut()
                .zip(&addends)
                .for_each(|(counter, addend)| *counter += addend);
        }
    }

    pub fn minus(&self, other: &Self) -> Self {
        let pairs = self.counters.iter().zip(&other.counters);
        Self {
            counters: pairs.map(|(a, b)| a - b).collect(),
            bits: self.bits,
        }
    }

    /// For each bit, the sum of the group's words that agree with `word` on it.
    pub fn sums(&self, group: usize, word: u128) -> impl Iterator<Item = i64> {
        let counters = &self.counters[group * (1 + self.bits)..][..=self.bits];
        (0..self.bits).map(move |bit| match word >> bit & 1 {
            1 => counters[1 + bit],
            _ => counters[0] - counters[1 + bit],
        })
    }

    /// Each group in which, for every bit, exactly one side reaches the threshold; and its word.
    pub fn decode(&self, threshold: u64) -> impl Iterator<Item = (usize, u128)> {
        let is_heavy = move |sum: i64| sum.unsigned_abs() >= threshold;
        let groups = self.counters.chunks(1 + self.bits).enumerate();
        groups.filter_map(move |(group, counters)| {
            let word = counters[1..].iter().rev().try_fold(0, |word, &ones| {
                (is_heavy(ones) != is_heavy(counters[0] - ones))
                    .then_some(word << 1 | u128::from(is_heavy(ones)))
            });
            Some((group, word?))
        })
    }
}

/// Other flows' changes have either sign, so the middle sum is the best guess of a flow's own.
pub fn median(sums: impl Iterator<Item = i64>) -> i64 {
    let mut sums: Vec<i64> = sums.collect();
    let middle = sums.len() / 2;
    *sums.select_nth_unstable(middle).1
}
