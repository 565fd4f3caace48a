//! A key's bucket in each row, and order statistics over what those hold.

use std::ops::Deref;

use mvsketch_common::{Key, MAX_ROWS};

use crate::sketch::{Shape, Sketch};

/// One bucket in each row.
pub struct Place {
    columns: [usize; MAX_ROWS],
    shape: Shape,
}

impl Place {
    pub fn of(key: &Key, sketch: &Sketch) -> Self {
        Self {
            columns: sketch.placement.columns(key, sketch.shape),
            shape: sketch.shape,
        }
    }

    pub fn column(column: usize, shape: Shape) -> Self {
        Self {
            columns: [column; MAX_ROWS],
            shape,
        }
    }

    /// Indices into rows that lie end to end.
    pub fn buckets(&self) -> impl Iterator<Item = usize> {
        (0..self.shape.rows).map(|row| row * self.shape.width + self.columns[row])
    }

    pub fn read(&self, counters: &[i64]) -> Rows {
        let mut rows = Rows::default();
        self.buckets()
            .for_each(|bucket| rows.insert(counters[bucket]));
        rows
    }
}

/// At most one value for each row, in rising order.
#[derive(Default)]
pub struct Rows {
    values: [i64; MAX_ROWS],
    len: usize,
}

impl Rows {
    pub fn insert(&mut self, mut value: i64) {
        for held in &mut self.values[..self.len] {
            (*held, value) = (value.min(*held), value.max(*held));
        }
        self.values[self.len] = value;
        self.len += 1;
    }
}

impl Deref for Rows {
    type Target = [i64];

    fn deref(&self) -> &[i64] {
        &self.values[..self.len]
    }
}

/// The value below which this share of them lies. It reorders them.
pub fn quantile(values: &mut [i64], share: f64) -> i64 {
    *values
        .select_nth_unstable((values.len() as f64 * share) as usize)
        .1
}
