//! Sorting frames into kinds of message, and telling their constant, counting and changing bytes.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::tally::{commonest, variety};

/// The byte that tells the kinds apart is sought among a frame's first so many.
const HEADER: usize = 12;

#[derive(Clone, Copy, PartialEq)]
pub enum Byte {
    Constant(u8),
    Counting,
    Changing,
    Checksum,
}

impl std::fmt::Display for Byte {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Byte::Constant(byte) => write!(f, "{byte:02X}"),
            Byte::Counting => f.write_str("++"),
            Byte::Changing => f.write_str(".."),
            Byte::Checksum => f.write_str("cc"),
        }
    }
}

#[derive(Serialize)]
pub struct Kind {
    pub command: Option<u8>,
    pub count: usize,
    /// Its bytes, with spaces between.
    pub pattern: String,
    #[serde(skip)]
    pub bytes: Vec<Byte>,
}

/// A frame, and the place of its checksum.
pub type Checked<'a> = (&'a [u8], std::ops::Range<usize>);

fn grouped<'a, 'b>(
    frames: impl Iterator<Item = &'b Checked<'a>>,
    command: Option<usize>,
) -> BTreeMap<(Option<u8>, usize), Vec<&'b Checked<'a>>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    frames.for_each(|frame| {
        groups.entry((command.and_then(|at| frame.0.get(at).copied()), frame.0.len())).or_default().push(frame)
    });
    groups
}

/// The place of the byte that, with the length, lets the different frames be written down in the fewest bits.
pub fn command(frames: &[Checked]) -> Option<usize> {
    let mut seen = BTreeSet::new();
    let different: Vec<_> = frames.iter().filter(|(frame, _)| seen.insert(*frame)).take(500).collect();
    let cost = |command: &Option<usize>| {
        let of_group = |group: Vec<&Checked>| {
            let columns = (0..group[0].1.start).map(|at| variety(group.iter().map(|(frame, _)| frame[at])));
            columns.map(|values| 12.0 + group.len() as f64 * (values as f64).log2()).sum::<f64>()
        };
        grouped(different.iter().copied(), *command).into_values().map(of_group).sum::<f64>() as u64
    };
    let shortest = different.iter().map(|(_, checksum)| checksum.start).min()?;
    [None].into_iter().chain((0..shortest.min(HEADER)).map(Some)).min_by_key(cost)?
}

/// The commonest first.
pub fn kinds(frames: &[Checked], command: Option<usize>) -> Vec<Kind> {
    let kind = |((command, len), group): ((Option<u8>, usize), Vec<&Checked>)| {
        let byte = |at: usize| {
            let steps = group.windows(2).map(|two| two[1].0[at].wrapping_sub(two[0].0[at])).filter(|step| *step != 0);
            match (commonest(steps.clone()), steps.count()) {
                _ if group[0].1.contains(&at) => Byte::Checksum,
                (None, _) => Byte::Constant(group[0].0[at]),
                (Some((_, alike)), changes) if alike >= 4 && alike * 10 >= changes * 7 => Byte::Counting,
                _ => Byte::Changing,
            }
        };
        let bytes: Vec<_> = (0..len).map(byte).collect();
        Kind {
            command,
            count: group.len(),
            pattern: bytes.iter().map(Byte::to_string).collect::<Vec<_>>().join(" "),
            bytes,
        }
    };
    let mut kinds: Vec<_> = grouped(frames.iter(), command).into_iter().map(kind).collect();
    kinds.sort_by_key(|kind| std::cmp::Reverse(kind.count));
    kinds
}
