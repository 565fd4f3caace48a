//! The numbers and keys of a snapshot's body.

use mvsketch_common::Key;

#[derive(Default)]
pub struct Writer(pub Vec<u8>);

/// Gives `None` when the bytes run out, or a number is too long.
pub struct Reader<'a>(pub &'a [u8]);

impl Writer {
    /// LEB128: seven bits in each byte, the low ones first.
    pub fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    /// Zigzag, so that a small negative number is short too.
    pub fn signed(&mut self, number: i64) {
        self.number((number << 1 ^ number >> 63) as u64);
    }

    pub fn key(&mut self, key: &Key) {
        let tail = if key.is_ipv6() { &key.tail[..] } else { &[] };
        self.0.extend(
            [key.head, key.meta]
                .iter()
                .chain(tail)
                .flat_map(|word| word.to_le_bytes()),
        );
    }
}

impl Reader<'_> {
    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for (index, &byte) in self.0.iter().enumerate().take(10) {
            number |= u64::from(byte & 0x7f) << (7 * index);
            if byte < 0x80 {
                self.0 = &self.0[index + 1..];
                return Some(number);
            }
        }
        None
    }

    pub fn signed(&mut self) -> Option<i64> {
        self.number()
            .map(|number| (number >> 1) as i64 ^ -((number & 1) as i64))
    }

    #[inline]
    pub fn key(&mut self) -> Option<Key> {
        let mut key = Key {
            head: self.word()?,
            meta: self.word()?,
            tail: [0; 3],
        };
        if key.is_ipv6() {
            key.tail = [self.word()?, self.word()?, self.word()?];
        }
        Some(key)
    }

    #[inline]
    fn word(&mut self) -> Option<u64> {
        let (word, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(u64::from_le_bytes(*word))
    }
}
