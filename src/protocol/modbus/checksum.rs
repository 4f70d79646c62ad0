//! The CRC of Modbus RTU.

use crc::{CRC_16_MODBUS, Crc, Table};

pub static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MODBUS);

/// What the CRC becomes over eight bytes, into whose first two it has been folded.
#[inline(always)]
fn step(eight: u64) -> u16 {
    eight
        .to_le_bytes()
        .iter()
        .zip(CRC.table()[..8].iter().rev())
        .fold(0, |crc, (byte, row)| crc ^ row[usize::from(*byte)])
}

/// The same as `CRC.checksum`, which takes the short frames of Modbus a byte at a time.
#[inline]
pub fn crc(bytes: &[u8]) -> u16 {
    let (Some(opening), ..64) = (bytes.first_chunk(), bytes.len()) else { return CRC.checksum(bytes) };
    // The first step takes up to eight bytes, read as two words that may overlap.
    let (odd, word) = ((bytes.len() - 1) % 8 + 1, |four: &[u8; 4]| u64::from(u32::from_le_bytes(*four)));
    let first = word(opening) | bytes[..odd].last_chunk().map_or(0, |four| word(four) << (8 * (odd - 4)));
    // Zeros in front change nothing once the initial value is folded in, so they fill up the rest of it.
    let opening = step((first ^ u64::from(CRC_16_MODBUS.init)) << (64 - 8 * odd)) ^ if odd == 1 { 0xFF } else { 0 };
    bytes[odd..].as_chunks().0.iter().fold(opening, |crc, eight| step(u64::from_le_bytes(*eight) ^ u64::from(crc)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_crate_at_every_length() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..300 {
            let bytes: Vec<u8> = (0..len).map(|_| random.u8(..)).collect();
            assert_eq!(crc(&bytes), Crc::<u16>::new(&CRC_16_MODBUS).checksum(&bytes), "{len} bytes");
        }
    }
}
