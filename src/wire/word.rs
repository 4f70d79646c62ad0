//! Short text and numbers, put together without loops or branches, for output that has millions of rows.

const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);
const SPACES: u64 = u64::from_le_bytes([b' '; 8]);

const THREE_DIGITS: &[u32; 1000] = &{
    let (mut table, mut number) = ([0; 1000], 0);
    while number < 1000 {
        table[number as usize] = 0x30_3030 | (number / 100) | (number / 10 % 10) << 8 | (number % 10) << 16;
        number += 1;
    }
    table
};

/// Up to eight ASCII characters, the first in the lowest byte, with zeros after them.
#[derive(Clone, Copy)]
pub struct Word {
    characters: u64,
    len: usize,
}

impl Word {
    /// The least number that does not fit.
    pub const TOO_LARGE: u32 = 1_000_000;

    /// For constants.
    pub const fn new(text: &str) -> Self {
        let mut characters = [0; 8];
        characters.split_at_mut(text.len()).0.copy_from_slice(text.as_bytes());
        Word { characters: u64::from_le_bytes(characters), len: text.len() }
    }

    /// The six digits of a number.
    #[inline(always)]
    fn digits(number: u32) -> u64 {
        u64::from(THREE_DIGITS[number as usize / 1000]) | u64::from(THREE_DIGITS[number as usize % 1000]) << 24
    }

    #[inline(always)]
    pub fn number(number: u32) -> Self {
        let digits = Word::digits(number);
        let leading_zeros = (digits ^ ZEROS | 1 << 40).trailing_zeros() / 8;
        Word { characters: digits >> (8 * leading_zeros), len: 6 - leading_zeros as usize }
    }

    /// The last `len` digits of a number, from 1 to 6, zeros included.
    #[inline(always)]
    pub fn last_digits(number: u32, len: usize) -> Self {
        Word { characters: Word::digits(number) >> (8 * (6 - len)), len }
    }

    /// The lowest `len` bits, from 1 to 8, the lowest first.
    #[inline(always)]
    pub fn bits(byte: u8, len: usize) -> Self {
        let apart = (u64::from(byte) * 0x0101_0101_0101_0101) & 0x8040_2010_0804_0201;
        let ones = (apart + 0x7F7F_7F7F_7F7F_7F7F) >> 7 & 0x0101_0101_0101_0101;
        Word { characters: (ones | ZEROS) & u64::MAX >> (8 * (8 - len)), len }
    }

    /// The two must fit together.
    #[inline(always)]
    pub fn then(self, next: Word) -> Self {
        Word { characters: self.characters | next.characters << (8 * self.len), len: self.len + next.len }
    }

    /// With spaces before it, up to a width below 8.
    #[inline(always)]
    pub fn right_aligned(self, width: usize) -> Self {
        let len = width.saturating_sub(self.len);
        Word { characters: SPACES & !(u64::MAX << (8 * len)), len }.then(self)
    }

    /// Copying all eight bytes and dropping the excess is several times as fast as copying a few.
    #[inline(always)]
    pub fn append_to(self, out: &mut Vec<u8>) {
        let end = out.len() + self.len;
        out.extend_from_slice(&self.characters.to_le_bytes());
        out.truncate(end);
    }

    /// As `append_to` for each, but quicker for many. It takes no more than `MOST`.
    #[inline(always)]
    pub fn append_all<const MOST: usize>(words: impl Iterator<Item = Word>, out: &mut Vec<u8>) {
        let mut end = out.len();
        out.extend_from_slice([[0; 8]; MOST].as_flattened());
        let room = &mut out[..];
        for word in words.take(MOST) {
            room[end..][..8].copy_from_slice(&word.characters.to_le_bytes());
            end += word.len;
        }
        out.truncate(end);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(word: Word) -> String {
        let mut out = Vec::new();
        word.append_to(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn numbers_are_written_as_the_standard_library_writes_them() {
        for number in 0..Word::TOO_LARGE {
            assert_eq!(text(Word::number(number)), number.to_string());
            assert_eq!(text(Word::number(number).right_aligned(5)), format!("{number:5}"));
            assert_eq!(text(Word::new(".").then(Word::last_digits(number, 6))), format!(".{number:06}"));
        }
    }

    #[test]
    fn bits_are_written_lowest_first() {
        for (byte, len) in (0..=u8::MAX).flat_map(|byte| (1..=8).map(move |len| (byte, len))) {
            assert_eq!(text(Word::bits(byte, len)), format!("{:08b}", byte.reverse_bits())[..len]);
        }
    }
}
