//! A model of PRECISION (Ben Basat et al.), the paper's rival on switches.
//!
//! It is given every advantage over a real one: exact probabilities, weighted by bytes, and second
//! passes that land at once.

use fastrand::Rng;

const WAYS: usize = 2;

#[derive(Clone, Copy, Default)]
struct Entry {
    key: u32,
    count: u32,
}

pub struct Precision {
    ways: [Vec<Entry>; WAYS],
    seeds: [u64; WAYS],
    rng: Rng,
    pub second_passes: u64,
}

impl Precision {
    pub fn new(bytes: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            ways: std::array::from_fn(|_| {
                vec![Entry::default(); bytes / WAYS / size_of::<Entry>()]
            }),
            seeds: std::array::from_fn(|_| rng.u64(..) | 1),
            rng,
            second_passes: 0,
        }
    }

    pub fn add(&mut self, key: u32, amount: u32) {
        let width = self.ways[0].len() as u64;
        let place =
            |seed: u64| (((u64::from(key).wrapping_mul(seed) >> 32) * width) >> 32) as usize;
        let [first, second] = &mut self.ways;
        let entries = [
            &mut first[place(self.seeds[0])],
            &mut second[place(self.seeds[1])],
        ];
        let entry = entries
            .into_iter()
            .min_by_key(|entry| (entry.key != key, entry.count));
        let entry = entry.expect("there are two ways");
        if entry.key != key {
            // The smaller entry is taken over with the chance amount / (count + amount).
            if self.rng.u32(..entry.count.saturating_add(amount).max(1)) >= amount {
                return;
            }
            self.second_passes += 1;
            entry.key = key;
        }
        entry.count = entry.count.saturating_add(amount);
    }

    pub fn at_least(&self, threshold: u64) -> Vec<(u32, i64)> {
        let heavy = self
            .ways
            .iter()
            .flatten()
            .filter(|entry| u64::from(entry.count) >= threshold);
        heavy.map(|entry| (entry.key, entry.count.into())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heavy_flow_takes_an_entry_from_noise_and_keeps_it() {
        let (mut precision, mut rng) = (Precision::new(1024, 1), Rng::with_seed(2));
        for _ in 0..100_000 {
            precision.add(rng.u32(..), 100);
            precision.add(7, 100);
        }
        let [(7, count)] = precision.at_least(1_000_000)[..] else {
            panic!("not the one heavy flow");
        };
        assert!((9_900_000..10_100_000).contains(&count));
        assert!((128..5000).contains(&precision.second_passes));
    }
}
