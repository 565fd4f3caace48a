//! Walker's alias method: a weighted choice among a million flows in one memory access.

use fastrand::Rng;

pub struct AliasTable {
    /// The chance, out of 2^32, that a slot stands for itself, and whom it stands for otherwise.
    slots: Vec<(u32, u32)>,
}

impl AliasTable {
    pub fn new(mut weights: Vec<f64>) -> Self {
        let scale = weights.len() as f64 / weights.iter().sum::<f64>();
        weights.iter_mut().for_each(|weight| *weight *= scale);
        let indices = 0..weights.len();
        let mut slots: Vec<_> = indices.clone().map(|index| (0, index as u32)).collect();
        let (mut light, mut heavy): (Vec<_>, Vec<_>) =
            indices.partition(|&index| weights[index] < 1.0);
        while let (Some(slot), Some(&donor)) = (light.pop(), heavy.last()) {
            slots[slot] = ((weights[slot] * 2f64.powi(32)) as u32, donor as u32);
            weights[donor] -= 1.0 - weights[slot];
            if weights[donor] < 1.0 {
                light.extend(heavy.pop());
            }
        }
        Self { slots }
    }

    pub fn draw(&self, rng: &mut Rng) -> u32 {
        let random = rng.u64(..);
        let slot = ((random >> 32) * self.slots.len() as u64) >> 32;
        let (chance, alias) = self.slots[slot as usize];
        std::hint::select_unpredictable((random as u32) < chance, slot as u32, alias)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_follow_the_weights() {
        let table = AliasTable::new(vec![6.0, 0.0, 3.0, 1.0]);
        let mut rng = Rng::with_seed(1);
        let mut draws = [0u32; 4];
        (0..100_000).for_each(|_| draws[table.draw(&mut rng) as usize] += 1);
        assert_eq!(draws.map(|count| (count + 500) / 1000), [60, 0, 30, 10]);
        assert_eq!(draws[1], 0);
    }
}
