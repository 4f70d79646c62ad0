//! Rows that share a register: its bits, its meanings in other modes or models, and the halves of a long value.

use std::collections::BTreeMap;

use super::grid::words;
use super::point::{Doubt, Point};
use crate::device::file::{Entry, MeaningsRef};
use crate::device::meanings::Meanings;
use crate::device::parameter::{Kind, WordOrder};
use crate::support::toml_file::Label;
use crate::transaction::Table;

const LONGEST_NAME: usize = 120;

fn add_flag(register: &mut Point, bit: u8, name: Label) {
    if let MeaningsRef::Inline(flags) = register.entry.flags.get_or_insert(MeaningsRef::Inline(Meanings::default())) {
        flags.0.insert(bit.into(), name);
    }
}

fn share(first: &mut Point, other: &Point) {
    let measure = |point: &Point| {
        (point.entry.kind, point.entry.order, point.entry.scale, point.entry.add, point.entry.unit.clone())
    };
    if measure(first) != measure(other) || other.doubt.is_some() {
        first.leave_raw(other.doubt.unwrap_or(Doubt::Shared));
    }
    if first.name() != other.name() && first.name().len() < LONGEST_NAME {
        first.entry.name = Some(Label::cleaned(&format!("{} / {}", first.name(), other.name())));
    }
    // What one row forbids, the other may allow.
    (first.entry.range, first.entry.codes) = (None, None);
    first.entry.access = first.entry.access.filter(|access| other.entry.access == Some(*access));
}

/// The rest of its name, and whether it is the high half.
fn half(point: &Point) -> Option<(String, bool)> {
    const HALVES: [[&str; 6]; 2] =
        [["l", "lo", "lsw", "lsb", "low word", "low 16 bits"], ["h", "hi", "msw", "msb", "high word", "high 16 bits"]];
    let name = words(point.name()).join(" ");
    let stem = |halves: [&str; 6]| halves.iter().find_map(|half| name.strip_suffix(half)?.strip_suffix(' '));
    let (stem, is_high) =
        HALVES.into_iter().zip([false, true]).find_map(|(halves, is_high)| Some((stem(halves)?, is_high)))?;
    (point.registers == 1).then(|| (stem.to_owned(), is_high))
}

/// Makes one value of two rows that are its halves. Returns whether the second is used up.
fn join_halves(first: &mut Point, second: &mut Point) -> bool {
    let Some(((stem, is_high), (other_stem, is_other_high))) = half(first).zip(half(second)) else { return false };
    let measure =
        |point: &Point| Some((point.entry.unit.clone(), point.entry.scale)).filter(|measure| *measure != (None, None));
    let Some((unit, scale)) =
        measure(first).or(measure(second)).filter(|_| stem == other_stem && is_high != is_other_high)
    else {
        return false;
    };
    // "Alarm hi" and "Alarm lo" are two limits, and a half with a unit of its own counts thousands.
    let is_a_limit = ["alarm", "limit", "threshold", "setpoint", "range"].iter().any(|word| stem.ends_with(word));
    if is_a_limit {
        return false;
    }
    if measure(second).is_some_and(|own| own != (unit.clone(), scale))
        || first.doubt.or(second.doubt).is_some_and(|doubt| doubt != Doubt::Sign)
        || matches!(unit.as_deref(), Some("°C" | "V" | "%" | "Hz" | "bar"))
    {
        first.leave_raw(Doubt::Half);
        second.leave_raw(Doubt::Half);
        return false;
    }
    let order = if is_high { WordOrder::Abcd } else { WordOrder::Cdab };
    let name = Some(Label::cleaned(&format!("{} / {}", first.name(), second.name())));
    (first.entry, first.doubt) =
        (Entry { name, unit, scale, order, access: first.entry.access, ..Entry::default() }, None);
    first.set_kind(Kind::I32);
    true
}

/// Leaves each register of each slave with one point.
pub fn resolve(points: Vec<Point>) -> Vec<Point> {
    // Where some rows name a table, those that name none are put in each, so that they meet.
    let has_tables = points.iter().any(|point| point.table.is_some_and(|table| !table.holds_bits()));
    let in_each = |point: Point| match point.table {
        None if has_tables => {
            [Table::Holding, Table::Input].map(|table| Point { table: Some(table), ..point.clone() }).to_vec()
        }
        _ => vec![point],
    };
    let (bits, wholes): (Vec<_>, Vec<_>) = points.into_iter().flat_map(in_each).partition(|point| point.bit.is_some());
    let mut placed = BTreeMap::<_, Point>::new();
    for point in wholes {
        placed
            .entry((point.slave, point.table, point.number))
            .and_modify(|first| share(first, &point))
            .or_insert(point);
    }
    for point in bits {
        let (bit, name) = (point.bit.unwrap_or(0), Label::cleaned(point.name()));
        let register = placed.entry((point.slave, point.table, point.number)).or_insert_with(|| {
            let mut register = Point { bit: None, ..point };
            register.entry.name = Some(Label::cleaned("Status bits"));
            register.entry.registers = None;
            register.set_kind(if register.registers == 2 { Kind::U32 } else { Kind::U16 });
            register
        });
        add_flag(register, bit, name);
    }
    let mut resolved: Vec<Point> = Vec::new();
    for mut point in placed.into_values() {
        if let Some(before) =
            resolved.last_mut().filter(|before| (before.slave, before.table) == (point.slave, point.table))
        {
            let step = point.number - before.number;
            // A long value may have a row for each of its registers.
            if step < before.registers
                && words(before.name()).first() == words(point.name()).first()
                && (point.name() == before.name() || point.registers == 1 && !point.is_typed)
            {
                continue;
            } else if step < before.registers {
                before.leave_raw(Doubt::Shared);
                point.leave_raw(Doubt::Shared);
            } else if step == 1 && join_halves(before, &mut point) {
                continue;
            }
        }
        resolved.push(point);
    }
    resolved
}
