//! Where a key falls: the sketch's shape and its hash.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use mvsketch_common::{Key, MAX_ROWS};

use super::{CrcInput, Seed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub rows: usize,
    /// A power of two.
    pub width: usize,
}

/// The hash that filled a sketch. Sketches merge only when theirs are equal.
#[derive(Clone, Debug, PartialEq)]
pub enum Placement {
    /// The hosts' keyed hash.
    Keyed(Arc<Seed>),
    /// The switches' CRCs, which have no secret.
    Crc(CrcInput),
}

impl Shape {
    pub const ROWS: RangeInclusive<usize> = 1..=MAX_ROWS;
    pub const WIDTHS: RangeInclusive<usize> = 64..=1 << 20;
    pub const DEFAULT: Self = Self {
        rows: 4,
        width: 1024,
    };

    pub fn buckets(self) -> usize {
        self.rows * self.width
    }

    pub fn is_valid(self) -> bool {
        Self::ROWS.contains(&self.rows)
            && Self::WIDTHS.contains(&self.width)
            && self.width.is_power_of_two()
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} x {}", self.rows, self.width)
    }
}

impl Placement {
    /// The key's column in each row. Those past the shape's rows mean nothing.
    #[inline]
    pub fn columns(&self, key: &Key, shape: Shape) -> [usize; MAX_ROWS] {
        match self {
            Self::Keyed(seed) => {
                let digest = seed.hasher.digest(key);
                std::array::from_fn(|row| seed.hasher.column(digest, row, shape.width as u64 - 1))
            }
            Self::Crc(input) => std::array::from_fn(|row| match row < shape.rows {
                true => input.hash(key, row) as usize & (shape.width - 1),
                false => 0,
            }),
        }
    }
}
