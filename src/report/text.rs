//! Transactions as aligned text. The usual row is put together by hand, since a capture can have millions.

use std::io::Write;

use super::Layout;
use super::style::{Palette, Tone};
use crate::context::Context;
use crate::transaction::{Access, Data, Frame, Key, Outcome, Role, Transaction};
use crate::wire::text::{dotted, hex, spelled};
use crate::wire::{Nanos, Timing};

const TIME: usize = 12;
const ADDRESS: usize = 6;
const SUMMARY: usize = 30;
const RESPONSE: usize = 9;
const STATUS: usize = 13;
/// Where the lines under a row begin.
const INDENT: usize = TIME + ADDRESS + 3;
/// Without a profile, a row shows no more registers or bits than this.
const REGISTERS_SHOWN: usize = 12;
const BITS_SHOWN: usize = 48;
const BYTES_PER_LINE: usize = 24;

/// Copying a fixed number of bytes and dropping the excess is several times as fast as copying a few.
#[inline(always)]
fn push_start<const N: usize>(out: &mut Vec<u8>, bytes: [u8; N], len: usize) {
    let end = out.len() + len;
    out.extend_from_slice(&bytes);
    out.truncate(end);
}

/// A register's value and a space.
fn push_register(out: &mut Vec<u8>, value: u16) {
    let digit = |place: u16| b'0' + (value / place % 10) as u8;
    let padded = u64::from_le_bytes([digit(10000), digit(1000), digit(100), digit(10), digit(1), b' ', 0, 0]);
    let zeros = [10, 100, 1000, 10000].into_iter().filter(|limit| value < *limit).count();
    push_start(out, (padded >> (8 * zeros)).to_le_bytes(), 6 - zeros);
}

struct Line<'a> {
    out: &'a mut Vec<u8>,
    palette: Palette,
}

impl Line<'_> {
    fn text(&mut self, text: &str) -> &mut Self {
        self.out.extend_from_slice(text.as_bytes());
        self
    }

    fn spaces(&mut self, count: usize) -> &mut Self {
        if count <= INDENT {
            push_start(self.out, [b' '; INDENT], count);
        } else {
            self.out.resize(self.out.len() + count, b' ');
        }
        self
    }

    fn toned(&mut self, tone: Tone, text: &str) -> &mut Self {
        match self.palette.codes(tone) {
            ("", _) => self.text(text),
            (start, end) => self.text(start).text(text).text(end),
        }
    }

    fn left(&mut self, width: usize, tone: Tone, text: &str) -> &mut Self {
        let len = if text.is_ascii() { text.len() } else { text.chars().count() };
        self.toned(tone, text).spaces(width.saturating_sub(len))
    }

    fn right(&mut self, width: usize, text: &str) -> &mut Self {
        self.spaces(width.saturating_sub(text.len())).text(text)
    }

    /// `amount` divided by ten to the power `DECIMALS`, right-aligned in `WIDTH`.
    fn fixed<const WIDTH: usize, const DECIMALS: usize>(&mut self, amount: i64) -> &mut Self {
        let (mut cell, mut rest, mut at) = ([b' '; 24], amount.unsigned_abs(), 24);
        while rest > 0 || at > 22 - DECIMALS {
            at -= 1;
            if at == 23 - DECIMALS {
                cell[at] = b'.';
            } else {
                (cell[at], rest) = (b'0' + (rest % 10) as u8, rest / 10);
            }
        }
        if amount < 0 {
            at -= 1;
            cell[at] = b'-';
        }
        if at >= 24 - WIDTH {
            self.out.extend_from_slice(&cell[24 - WIDTH..]);
        } else {
            self.out.extend_from_slice(&cell[at..]);
        }
        self
    }

    fn end(&mut self) {
        let len = self.out.iter().rposition(|byte| *byte != b' ').map_or(0, |last| last + 1);
        self.out.truncate(len);
        self.out.push(b'\n');
    }
}

pub fn heading(out: &mut Vec<u8>, palette: Palette) {
    let row = format!(
        "{:>TIME$} {:>ADDRESS$}  {:SUMMARY$} {:>RESPONSE$}  {:STATUS$} values",
        "time", "unit", "transaction", "response", "status"
    );
    Line { out, palette }.toned(Tone::Faint, &row).end();
}

pub fn transaction(out: &mut Vec<u8>, transaction: &Transaction, context: &Context, layout: Layout) {
    let (mut line, meaning) = (Line { out, palette: layout.palette }, &transaction.meaning);
    let rounded = |time: Nanos, step: i64| time.0.saturating_add(step / 2).div_euclid(step);
    match (transaction.setup.timing, transaction.frames.first()) {
        (Timing::None, Some(frame)) => line.right(TIME, &format!("@{}", frame.offset)),
        _ => line.fixed::<TIME, 6>(rounded(transaction.time, 1000)),
    };
    line.spaces(1).right(ADDRESS, meaning.address.as_ref().map_or("", |address| address.as_str())).spaces(2);
    line.left(SUMMARY, if transaction.outcome == Outcome::Aside { Tone::Faint } else { Tone::Plain }, &meaning.summary)
        .spaces(1);
    match transaction.response_time() {
        Some(time) => line.fixed::<{ RESPONSE - 3 }, 1>(rounded(time.estimate(), 100_000).max(0)).text(" ms"),
        None => line.spaces(RESPONSE),
    };
    let worst = transaction.worst().filter(|_| transaction.is_fault());
    let tone = worst
        .map_or(if transaction.outcome == Outcome::Answered { Tone::Good } else { Tone::Faint }, |finding| {
            finding.severity.into()
        });
    line.spaces(2).left(STATUS, tone, transaction.status()).spaces(1);
    let listed = !layout.verbose && push_values(line.out, transaction, context, 3);
    line.end();
    if !listed {
        let values = context.values(transaction);
        let width = values.iter().map(|value| value.label().chars().count()).max().unwrap_or(0);
        for value in &values {
            line.spaces(INDENT + 2)
                .left(width + 1, Tone::Plain, &value.label())
                .toned(Tone::Strong, &value.reading())
                .end();
        }
    }
    for finding in transaction.findings() {
        let label = format!("{} {} ({}):", finding.severity, finding.rule, finding.blame);
        line.spaces(INDENT).toned(finding.severity.into(), &label).spaces(1).text(&finding.message).end();
    }
    let is_unread = transaction.protocol.is_none();
    for frame in transaction.frames.iter().filter(|frame| {
        layout.verbose || is_unread || worst.is_some() && (frame.role != Role::Noise || frame.bytes.len() > 8)
    }) {
        frame_lines(&mut line, frame, transaction, context, layout.verbose);
    }
}

fn frame_lines(line: &mut Line, frame: &Frame, transaction: &Transaction, context: &Context, verbose: bool) {
    let as_text = context.spec(transaction).is_some_and(|spec| spec.seven_bit);
    for (row, bytes) in frame.bytes.chunks(BYTES_PER_LINE).enumerate() {
        let role: &str = if row == 0 { frame.role.into() } else { "" };
        let text = match frame.role {
            Role::Noise => dotted(bytes),
            _ if as_text => spelled(&bytes.iter().map(|byte| byte & 0x7F).collect::<Vec<_>>()),
            _ => String::new(),
        };
        line.spaces(INDENT + 2).toned(Tone::Faint, format!("{role:9}{}  {text}", hex(bytes)).trim_end()).end();
    }
    if !verbose {
        return;
    }
    let timed = transaction.setup.timing.is_bounded();
    let silences = [
        ("Gap before", frame.gap.filter(|_| timed)),
        ("Longest pause", Some(frame.pause.0).filter(|pause| timed && pause.min > Nanos::ZERO)),
    ];
    let silences = silences.into_iter().filter_map(|(name, span)| Some((name.to_owned(), span?.to_string())));
    for (name, value) in
        context.fields(transaction, frame).into_iter().map(|field| (field.name, field.value)).chain(silences)
    {
        line.spaces(INDENT + 11).left(24, Tone::Faint, &name).spaces(1).text(&value).end();
    }
}

/// Writes the values on one line, unless there are more than `most` with names. Returns whether it did.
fn push_values(out: &mut Vec<u8>, transaction: &Transaction, context: &Context, most: usize) -> bool {
    let accesses = &transaction.meaning.accesses;
    if transaction.profile.is_none()
        && accesses.iter().all(|access| matches!(access.data, Data::Packed(_) | Data::Absent))
    {
        accesses.iter().for_each(|access| push_raw(out, access));
        return true;
    }
    let values = context.values(transaction);
    for (index, value) in values.iter().enumerate().filter(|_| values.len() <= most) {
        let _ = write!(out, "{}{} {}", if index > 0 { ", " } else { "" }, value.label(), value.reading());
    }
    values.len() <= most
}

fn push_raw(out: &mut Vec<u8>, access: &Access) {
    let (Data::Packed(bytes), Key::Numbered(table, _)) = (&access.data, &access.key) else { return };
    let (count, mut digits) = (usize::from(access.count), itoa::Buffer::new());
    let shown = if table.holds_bits() { BITS_SHOWN } else { REGISTERS_SHOWN };
    if table.holds_bits() {
        for (index, byte) in bytes.iter().take(BITS_SHOWN / 8).enumerate() {
            out.extend((0..count.saturating_sub(index * 8).min(8)).map(|bit| b'0' + (byte >> bit & 1)));
            out.push(b' ');
        }
    } else {
        for word in bytes.as_chunks().0.iter().take(REGISTERS_SHOWN) {
            push_register(out, u16::from_be_bytes(*word));
        }
    }
    if count > shown {
        for part in ["(+", digits.format(count - shown), " more) "] {
            out.extend_from_slice(part.as_bytes());
        }
    }
}

/// A transaction's values on one line.
#[cfg(feature = "gui")]
pub fn brief_values(transaction: &Transaction, context: &Context) -> String {
    let mut out = Vec::new();
    push_values(&mut out, transaction, context, usize::MAX);
    String::from_utf8_lossy(out.trim_ascii_end()).chars().take(240).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_as_the_standard_library_writes_them() {
        for value in 0..=u16::MAX {
            let mut out = Vec::new();
            push_register(&mut out, value);
            assert_eq!(out, format!("{value} ").as_bytes());
        }
        for micros in [0, 1, -1, 999_999, 1_000_000, -12_345_678, 99_999_999_999, 2_592_000_000_001] {
            let mut out = Vec::new();
            Line { out: &mut out, palette: Palette::Plain }.fixed::<12, 6>(micros);
            assert_eq!(out, format!("{:12.6}", micros as f64 / 1e6).as_bytes());
        }
    }
}
