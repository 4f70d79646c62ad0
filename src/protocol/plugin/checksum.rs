//! The checksums that a protocol plugin can describe.

use std::ops::Range;
use std::sync::Arc;

use serde::Deserialize;

use super::position::{ByteOrder, Position};
use crate::protocol::arithmetic::{Sum, big_endian};
use crate::protocol::{Crc, CrcParameters, NAMED_CRCS};
use crate::transaction::{Damage, Integrity, WrongMethod};
use crate::wire::text::from_packed_hex;

#[derive(Clone, Deserialize)]
#[serde(try_from = "toml::Value")]
enum Method {
    Sum(Sum),
    Crc(Arc<Crc>),
}

impl TryFrom<toml::Value> for Method {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let parameters = match value.as_str() {
            Some(name) if let Ok(sum) = name.parse() => return Ok(Method::Sum(sum)),
            Some(name) => NAMED_CRCS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|named| named.1).ok_or_else(|| {
                let names: Vec<_> = <Sum as strum::VariantNames>::VARIANTS.iter().copied().chain(NAMED_CRCS.iter().map(|named| named.0)).collect();
                format!("`{name}` is not a checksum method; use {}, or give a CRC's parameters", names.join(", "))
            })?,
            None => value.try_into().ok().filter(|parameters: &CrcParameters| parameters.is_valid())
                .ok_or("a CRC takes a `width` of 3 to 32 and a `poly`, and may have `init`, `reflected` and `xor`, none wider than that")?,
        };
        Ok(Method::Crc(Arc::new(Crc::new(parameters))))
    }
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checksum {
    method: Method,
    at: Position,
    #[serde(default)]
    from: Position,
    /// Where the covered bytes end, if not at the checksum.
    to: Option<Position>,
    #[serde(default)]
    order: ByteOrder,
    /// It is sent as hex digits.
    #[serde(default)]
    hex_text: bool,
    /// It covers the bytes that pairs of hex digits spell.
    #[serde(default)]
    of_hex_text: bool,
    /// These four apply in this order. Bits outside the mask may be anything.
    #[serde(default)]
    seed: u32,
    #[serde(default)]
    negate: bool,
    #[serde(default)]
    xor: u32,
    mask: Option<u32>,
    /// One follows every so many bytes, and the last stands at `at`.
    block: Option<std::num::NonZeroU8>,
}

impl Checksum {
    fn ones(&self) -> u32 {
        match &self.method {
            Method::Sum(sum) => u32::MAX >> (32 - sum.bits()),
            Method::Crc(crc) => crc.parameters.ones(),
        }
    }

    /// How many bits chance would have to get right.
    pub fn bits(&self) -> usize {
        (self.ones() & self.mask.unwrap_or(u32::MAX)).count_ones() as usize
    }

    /// Whether it can be verified before the frame has ended.
    pub fn is_in_header(&self) -> bool {
        [self.at, self.from, self.to.unwrap_or(self.at)].iter().all(|place| place.0 >= 0)
    }

    fn size(&self) -> usize {
        self.ones().count_ones().div_ceil(if self.hex_text { 4 } else { 8 }) as usize
    }

    /// The bytes that the checksums of blocks add to a frame whose length field leaves them out.
    pub fn uncounted(&self, len: usize) -> usize {
        self.block
            .zip(self.from.within(len))
            .map_or(0, |(block, from)| (len - from).div_ceil(block.get().into()) * self.size())
    }

    /// Each stretch that is covered, and where its checksum stands. `None` if the frame is too short for that.
    pub fn places(&self, len: usize) -> Option<impl Iterator<Item = (Range<usize>, Range<usize>)> + use<>> {
        let (from, last, size) = (self.from.within(len)?, self.at.range(self.size(), len)?, self.size());
        let to = self.to.unwrap_or(self.at).within(len).filter(|to| from <= *to)?;
        let block = self.block.map_or(usize::MAX / 2, |block| block.get().into());
        let place = move |start: usize| {
            if start + block + size < to {
                (start..start + block, start + block..start + block + size)
            } else {
                (start..to, last.clone())
            }
        };
        Some((from..to.max(from + 1)).step_by(block + size).map(place))
    }

    fn compute(&self, covered: &[u8]) -> u32 {
        let plain = match &self.method {
            Method::Sum(sum) => sum.of(self.seed, covered),
            Method::Crc(crc) => crc.checksum(covered),
        };
        (if self.negate { plain.wrapping_neg() } else { plain } ^ self.xor) & self.ones()
    }

    fn compare(&self, covered: &[u8], sent: &[u8]) -> Option<Integrity> {
        let size = self.ones().count_ones().div_ceil(8) as usize;
        let actual = match self.hex_text {
            true => sent.iter().try_fold(0, |number, digit| Some(number << 4 | char::from(*digit).to_digit(16)?))?,
            false => big_endian(sent) as u32,
        };
        let value = if self.of_hex_text { self.compute(&from_packed_hex(covered)?) } else { self.compute(covered) };
        let swapped = |value: u32| value.swap_bytes() >> (32 - 8 * size);
        let as_sent = |value| if self.order == ByteOrder::Big { value } else { swapped(value) };
        let mask = as_sent(self.mask.unwrap_or(u32::MAX) & self.ones());
        let expected = as_sent(value) & mask | actual & !mask;
        let method = (swapped(expected) == actual).then_some(WrongMethod::Swapped);
        Some(if expected == actual {
            Integrity::Verified
        } else {
            Integrity::Damaged(Damage::Checksum { expected, actual, size: size as u8, method })
        })
    }

    /// `None` if the frame is too short to hold the checksum.
    pub fn verify(&self, frame: &[u8]) -> Option<Integrity> {
        let mut each = self.places(frame.len())?.map(|(covered, sent)| {
            self.compare(&frame[covered], &frame[sent]).unwrap_or(Integrity::Damaged(Damage::Garbled))
        });
        Some(each.find(|integrity| *integrity != Integrity::Verified).unwrap_or(Integrity::Verified))
    }
}
