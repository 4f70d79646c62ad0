//! What a receiver at some setting makes of typical traffic, and how well that fits the bytes that were heard.

use super::uart::{self, Receiver};
use super::{Line, Nanos};

const FRAMES: usize = 400;

/// How often each byte came first in a burst, last in one, and elsewhere; without an error mark and with one.
#[derive(Clone)]
pub struct ByteCounts(Box<[[[f64; 2]; 256]; 3]>);

impl Default for ByteCounts {
    fn default() -> Self {
        ByteCounts(Box::new([[[0.0; 2]; 256]; 3]))
    }
}

const FIRST: usize = 0;
const LAST: usize = 1;
const ELSEWHERE: usize = 2;

impl ByteCounts {
    /// `is_burst` says that the line rested before and after these bytes.
    pub fn add(&mut self, bytes: &[u8], errors: &[usize], is_burst: bool) {
        for (index, byte) in bytes.iter().enumerate() {
            let place = match index {
                _ if is_burst && index + 1 == bytes.len() => LAST,
                0 if is_burst || bytes.len() < 256 => FIRST,
                _ => ELSEWHERE,
            };
            self.0[place][usize::from(*byte)][usize::from(errors.binary_search(&index).is_ok())] += 1.0;
        }
    }

    pub fn has_marks(&self) -> bool {
        self.0.iter().flatten().any(|[_, marked]| *marked > 0.0)
    }

    fn unmarked(&self, place: usize) -> impl Iterator<Item = f64> + Clone {
        self.0[place].iter().map(|[clean, marked]| clean + marked)
    }

    /// How many different bytes there are.
    pub fn variety(&self) -> usize {
        (0..256).filter(|byte| self.0.iter().any(|place| place[*byte] != [0.0; 2])).count()
    }

    /// Whether bursts begin alike, or a stream is mostly of a few bytes. Neither is so of random noise.
    pub fn is_regular(&self) -> bool {
        let is_mostly_of = |place: usize, few: usize, least: f64| {
            let mut counts: Vec<f64> = self.unmarked(place).collect();
            counts.sort_by(|a, b| b.total_cmp(a));
            let all: f64 = counts.iter().sum();
            all >= least && counts[..few].iter().filter(|count| **count > 1.0).sum::<f64>() >= all * 0.6
        };
        is_mostly_of(FIRST, 6, 3.0) || is_mostly_of(ELSEWHERE, 32, 200.0)
    }

    /// The mean log likelihood of these counts under a model's. A bus repeats itself, so a byte that is heard a hundred
    /// times is not a hundred pieces of evidence.
    pub fn fit(&self, model: &ByteCounts) -> f64 {
        let (sum, evidence) = self.weigh(model);
        sum / evidence.max(1.0)
    }

    /// The mean length of a burst.
    pub fn burst(&self) -> f64 {
        (0..3).flat_map(|place| self.unmarked(place)).sum::<f64>() / self.unmarked(LAST).sum::<f64>().max(1.0)
    }

    /// The whole log likelihood, and how much evidence it rests on.
    pub fn weigh(&self, model: &ByteCounts) -> (f64, f64) {
        let has_marks = self.has_marks();
        let (mut sum, mut evidence) = (0.0, 0.0);
        for (place, (heard, expected)) in self.0.iter().zip(model.0.iter()).enumerate() {
            let all = model.unmarked(place).sum::<f64>().max(1.0);
            let marked_share = (expected.iter().map(|[_, marked]| marked).sum::<f64>() / all).clamp(0.002, 0.998);
            for (heard, expected) in heard.iter().zip(expected) {
                for (mark, count) in heard.iter().enumerate().filter(|(_, count)| **count > 0.0) {
                    let (known, anything) = match has_marks {
                        true => (expected[mark], [1.0 - marked_share, marked_share][mark]),
                        false => (expected[0] + expected[1], 1.0),
                    };
                    let weight = count.sqrt() * if place == LAST { 2.0 } else { 1.0 };
                    sum += weight * (0.9 * known / all + 0.1 * anything / 256.0).ln();
                    evidence += weight;
                }
            }
        }
        (sum, evidence)
    }
}

#[derive(Clone, Copy)]
pub enum Traffic {
    /// Addresses, counts and measurements: many zeros and small numbers.
    Binary,
    /// Capitals and digits between control characters.
    Text,
    /// Bytes spelled in hex, between a mark and the end of a line.
    Hex,
    /// Binary, between the marks that home-made protocols like.
    Marked,
}

impl Traffic {
    fn frame(self, random: &mut impl FnMut(u32) -> u8) -> Vec<u8> {
        if matches!(self, Traffic::Hex) {
            let digits: String = Traffic::Binary.frame(random).iter().map(|byte| format!("{byte:02X}")).collect();
            return format!(":{digits}\r\n").into_bytes();
        }
        let len = usize::from(7 + random(3) * random(8));
        const MARKS: [u8; 16] =
            [0x55, 0xAA, 0x5A, 0xA5, 0x7E, 0x68, 0xFF, 0xFE, 0xF0, 0x02, 0x03, 0x10, 0x16, 0x0D, 0x0A, 0xC0];
        let kind = |index: usize| match self {
            Traffic::Marked if index > 1 && index + 1 < len => Traffic::Binary,
            kind => kind,
        };
        let byte = |index: usize| match (kind(index), random(10)) {
            (Traffic::Marked, 0..5) => MARKS[usize::from(random(16))],
            (Traffic::Marked, _) => random(256),
            (Traffic::Binary, _) if index == 0 => [1 + random(8), 1 + random(32), random(256)][usize::from(random(3))],
            (Traffic::Binary, 0..8) if index == 1 => 1 + random(6),
            (Traffic::Binary, _) if index < 2 || index + 2 >= len => random(256),
            (Traffic::Binary, 0..3) => 0,
            (Traffic::Binary, 3..5) => random(16),
            (Traffic::Binary, _) => random(256),
            (Traffic::Text, 0..8) if index == 0 => [2, 4][usize::from(random(2))],
            (Traffic::Text, 0..8) if index + 1 == len => {
                [5, 5, 10, 13, random(32), random(128)][usize::from(random(6))]
            }
            (Traffic::Text, 0..4) if index + 2 == len => 3,
            (Traffic::Text, 0..6) => b'0' + random(10),
            (Traffic::Text, 6..9) => b'A' + random(26),
            (Traffic::Text | Traffic::Hex, _) => b' ' + random(32),
        };
        (0..len).map(byte).collect()
    }

    pub fn heard(self, bus: Line, tap: Line, is_inverted: bool) -> ByteCounts {
        let (mut counts, mut state) = (ByteCounts::default(), 1u32);
        let mut random = |below: u32| {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            ((state >> 16) % below) as u8
        };
        for _ in 0..FRAMES {
            let mut receiver = Receiver::new(tap, !is_inverted);
            let edges = uart::edges(bus, Nanos::ZERO, &self.frame(&mut random));
            let mut heard: Vec<_> =
                edges.into_iter().filter_map(|(time, level)| receiver.edge(time, level != is_inverted)).collect();
            heard.extend(receiver.hold_until(Nanos::MAX));
            let errors: Vec<_> = (0..heard.len()).filter(|index| heard[*index].faulty).collect();
            counts.add(&heard.iter().map(|character| character.byte).collect::<Vec<_>>(), &errors, true);
        }
        counts
    }
}
