//! The sign, width and word order of values whose rows do not give them.

use super::addresses::Written;
use super::column::Column;
use super::options::Settings;
use super::point::{Doubt, Point};
use super::sheet::{Record, Sheet};
use crate::device::parameter::{Kind, WordOrder};
use crate::device::witness::Testimony;
use std::collections::HashSet;

/// A row's address, good enough to tell how far it is from the next.
pub fn rough_number(sheet: &Sheet, record: &Record) -> Option<i32> {
    let written = Written::of(sheet.cell(record, Column::Address)?)?;
    i32::from_str_radix(&written.digits, if written.has_letters() || written.is_marked_hex { 16 } else { 10 }).ok()
}

/// Whether a sheet without lengths never uses two addresses in a row, and mostly every other one.
pub fn has_steps_of_two(sheet: &Sheet) -> bool {
    let numbers: Vec<_> = sheet.records.iter().filter_map(|record| rough_number(sheet, record)).collect();
    let steps = |size| numbers.windows(2).filter(|two| two[1] - two[0] == size).count();
    !sheet.columns.contains(&Column::Length) && steps(1) == 0 && steps(2) >= 3 && steps(2) * 2 >= numbers.len()
}

/// Whether two registers that are not both zero make a likely measurement in this order.
fn is_likely(point: &Point, kind: Kind, order: WordOrder, testimony: &Testimony) -> Option<bool> {
    let bytes = testimony.bytes(point.table, point.number, 2).filter(|bytes| *bytes != [0; 4])?;
    let size = kind.read(order, &bytes).map_or(f64::NAN, |number| number.as_f64().abs());
    Some(if kind == Kind::F32 { (1e-4..1e8).contains(&size) } else { size < 65536.0 })
}

fn looks_swapped(point: &Point, testimony: &Testimony) -> bool {
    let size = |order| {
        Some(point.entry.kind.read(order, &testimony.bytes(point.table, point.number, 2)?).ok()?.as_f64().abs())
    };
    match point.entry.kind {
        Kind::F32 => {
            [WordOrder::Abcd, WordOrder::Cdab].map(|order| is_likely(point, Kind::F32, order, testimony))
                == [Some(false), Some(true)]
        }
        _ => size(WordOrder::Abcd)
            .zip(size(WordOrder::Cdab))
            .is_some_and(|(plain, swapped)| plain >= 65536.0 && (swapped < 65536.0 || swapped * 256.0 < plain)),
    }
}

/// The order in which all the values that were seen are likely, if there is but one.
fn evident_order<'a>(
    points: impl Iterator<Item = (&'a Point, Kind)> + Clone,
    testimony: &Testimony,
) -> Option<WordOrder> {
    let holds = |order: &WordOrder| {
        let seen: Vec<_> =
            points.clone().filter_map(|(point, kind)| is_likely(point, kind, *order, testimony)).collect();
        seen.len() >= 2 && seen.iter().filter(|is| **is).count() * 4 > seen.len() * 3
    };
    [WordOrder::Abcd, WordOrder::Cdab].into_iter().find(holds)
}

/// `doubt` hangs over all the rows with no type. Returns remarks on what the capture settled.
pub fn settle(points: &mut [Point], doubt: Option<Doubt>, settings: &Settings, testimony: &Testimony) -> Vec<String> {
    let is_open = |point: &Point| !point.is_typed && point.bit.is_none();
    let taken: HashSet<_> = points.iter().map(|point| (point.slave, point.table, point.number)).collect();
    let has_room = |point: &Point| !taken.contains(&(point.slave, point.table, point.number.wrapping_add(1)));
    let is_wide =
        |point: &Point| is_open(point) && (doubt == Some(Doubt::Width) || point.registers == 2 || has_room(point));
    let are_floats =
        evident_order(points.iter().filter(|point| is_wide(point)).map(|point| (point, Kind::F32)), testimony)
            .is_some();
    let mut remarks = Vec::from_iter(
        (are_floats && settings.kind.is_none())
            .then(|| "The values with no type are floats, as the capture shows.".to_owned()),
    );
    for at in 1..points.len() {
        let (first, second) = (&points[at - 1], &points[at]);
        // One name on two addresses in a row is one value.
        let is_pair = first.entry.name == second.entry.name
            && first.table == second.table
            && first.number.checked_add(1) == Some(second.number);
        if is_pair && is_open(first) && is_open(second) && first.entry.unit.is_some() && settings.kind.is_none() {
            points[at - 1..=at].iter_mut().for_each(|point| point.leave_raw(Doubt::Width));
        }
    }
    for point in points.iter_mut().filter(|point| is_open(point) && !matches!(point.doubt, Some(Doubt::Width))) {
        let unit = point.entry.unit.as_deref().unwrap_or_default();
        let may_be_negative = testimony.greatest(point.table, point.number).is_some_and(|raw| raw >= 0xC000);
        match settings.kind {
            Some(kind) => point.set_kind(kind),
            None if is_wide(point) && are_floats => point.set_kind(Kind::F32),
            None if let Some(doubt) = doubt => point.leave_raw(doubt),
            // Nothing that a bus measures is as hot as the upper half of the register would make it.
            None if point.registers == 1 && matches!(unit, "°C" | "℃" | "°F" | "C" | "degC") => {
                point.set_kind(Kind::I16)
            }
            None if may_be_negative
                && (!unit.is_empty() || point.entry.scale.is_some())
                && !matches!(unit, "Wh" | "kWh" | "h" | "s" | "Hz") =>
            {
                point.leave_raw(Doubt::Sign)
            }
            None => {}
        }
    }
    let is_unordered =
        |point: &Point| !point.is_ordered && point.entry.kind.registers().is_some_and(|registers| registers > 1);
    let pairs = points
        .iter()
        .filter(|point| is_unordered(point) && point.registers == 2)
        .map(|point| (point, point.entry.kind));
    let evident = evident_order(pairs, testimony);
    let shown = evident.filter(|order| *order != WordOrder::Abcd && settings.order.is_none());
    remarks.extend(shown.map(|_| {
        "The low word of a long value comes first, as the capture shows; --map order=abcd overrules that.".to_owned()
    }));
    let is_assumed = settings.order.or(evident).is_none() && points.iter().any(is_unordered);
    remarks.extend(
        is_assumed.then(|| "Long values are taken as high word first; --map order=cdab swaps them.".to_owned()),
    );
    for point in points.iter_mut().filter(|point| is_unordered(point)) {
        point.entry.order = settings.order.or(shown).unwrap_or_default();
        if is_assumed && point.registers == 2 && looks_swapped(point, testimony) {
            point.leave_raw(Doubt::Order);
        }
    }
    remarks
}
