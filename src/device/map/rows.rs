//! Making a parameter of each row of a sheet.

use super::addresses::Written;
use super::column::Column;
use super::grid::{squashed, words};
use super::kinds::{self, Spelled};
use super::numbering::{self, Choice, Extent};
use super::options::Settings;
use super::point::{Doubt, Point};
use super::scaling::{self, Scaling};
use super::sheet::{Record, Sheet};
use super::{cells, untyped};
use crate::device::file::{Entry, MeaningsRef};
use crate::device::parameter::Kind;
use crate::device::witness::Testimony;
use crate::support::toml_file::Label;

pub struct Outcome {
    pub points: Vec<Point>,
    pub numbering: Choice,
    /// The rows that were left out, each with its place and the reason.
    pub faults: Vec<String>,
    /// What else was settled or left open.
    pub remarks: Vec<String>,
}

fn spelled_kind<'a>(sheet: &Sheet, record: &'a Record) -> Option<&'a str> {
    let kinds = || sheet.cells(record, Column::Kind).filter(|cell| cells::table_named(cell).is_none());
    let bcd = [Column::Unit, Column::Factor]
        .into_iter()
        .filter_map(|column| sheet.cell(record, column))
        .find(|cell| cell.eq_ignore_ascii_case("bcd"));
    // Of several columns of types, the one that gives a width says most.
    let sized = kinds().find(|cell| {
        Spelled::of(cell).is_some_and(|spelled| spelled.registers().is_some() && cell.contains(char::is_numeric))
    });
    bcd.or(sized).or(kinds().find(|cell| Spelled::of(cell).is_some())).or(kinds().next())
}

/// How many of what the column of lengths counts make a register. None if the rows would overlap either way.
fn length_unit(sheet: &Sheet) -> Option<u16> {
    let length = |record: &Record| Some(cells::number(sheet.cell(record, Column::Length)?)? as u16);
    let by_type = sheet
        .records
        .iter()
        .find_map(|record| Some(length(record)? == Spelled::of(spelled_kind(sheet, record)?)?.registers()? * 2));
    let counts_bytes =
        by_type.unwrap_or_else(|| words(sheet.heading(Column::Length)).iter().any(|word| word.starts_with("byte")));
    let fits = |per_register: &u16| {
        let overlaps = |two: &[Record]| {
            let step = untyped::rough_number(sheet, &two[1])? - untyped::rough_number(sheet, &two[0])?;
            Some(step > 0 && step < length(&two[0])?.div_ceil(*per_register).into())
        };
        let is_even = *per_register == 1
            || sheet.records.iter().filter_map(length).all(|length| length == 1 || length.is_multiple_of(2));
        sheet.is_fixed
            || by_type.is_some()
            || is_even
                && sheet.records.windows(2).filter_map(overlaps).filter(|is| *is).count() * 8 <= sheet.records.len()
    };
    [1, 2].into_iter().skip(counts_bytes.into()).find(fits)
}

/// How to read the cells that say what a value is.
#[derive(Clone, Copy)]
struct Typing {
    length_unit: Option<u16>,
    /// Most of the types are unknown, so they are the maker's own codes.
    is_coded: bool,
}

impl Typing {
    fn of(sheet: &Sheet) -> Self {
        let kinds: Vec<_> = sheet.records.iter().filter_map(|record| spelled_kind(sheet, record)).collect();
        let is_coded = kinds.iter().filter_map(|cell| Spelled::of(cell)).count() * 2 < kinds.len() && !sheet.is_fixed;
        // If the column headed so holds something else, the rows are out of line with the header.
        let is_astray = kinds.is_empty()
            && sheet
                .headings
                .iter()
                .zip(&sheet.columns)
                .any(|(heading, column)| squashed(heading) == "datatype" && *column == Column::Unit);
        Typing { length_unit: length_unit(sheet), is_coded: is_coded || is_astray }
    }
}

fn kind(sheet: &Sheet, record: &Record, typing: Typing) -> Result<(Option<Spelled>, Kind, u16), String> {
    let length = sheet
        .cell(record, Column::Length)
        .and_then(cells::number)
        .map(|length| length as u16)
        .filter(|length| *length > 0);
    let by_run = || {
        let first = Written::of(sheet.cell(record, Column::Address)?)?;
        sheet
            .cell(record, Column::Last)
            .and_then(Written::of)
            .map_or(first.clone(), |last| first.up_to(last))
            .registers()
    };
    let length = length.zip(typing.length_unit).map(|(length, unit)| length.div_ceil(unit)).or_else(by_run);
    let read = |cell| {
        Spelled::of(cell)
            .ok_or_else(|| format!("`{cell}` is not a known type; write u16, i16, u32, i32, f32 or the like"))
    };
    let spelled = spelled_kind(sheet, record).filter(|_| !typing.is_coded).map(read).transpose()?;
    let (kind, registers) = spelled
        .unwrap_or(Spelled::UNSIGNED)
        .settled(length)
        .ok_or("its type and its length make no value that bustap can read")?;
    Ok((spelled, kind, registers))
}

fn point(
    sheet: &Sheet,
    record: &Record,
    choice: &Choice,
    extent: &Extent,
    typing: Typing,
) -> Result<Option<Point>, String> {
    let (cell, address) = (|column| sheet.cell(record, column), record.row.cell(choice.column));
    let Some(name) =
        cell(Column::Name).or(cell(Column::Description)).filter(|_| address.contains(|c: char| c.is_ascii_hexdigit()))
    else {
        return Ok(None);
    };
    let written = Written::of(address);
    let (table, number) =
        written.as_ref().and_then(|written| written.place(choice.numbering, extent.table)).ok_or_else(|| {
            format!("`{address:.40}` is not an address like the others, which are {}", choice.numbering.description())
        })?;
    let is_bit = table.is_some_and(|table| table.holds_bits());
    let (spelled, kind, registers) =
        if is_bit { (Some(Spelled::UNSIGNED), Kind::U16, 1) } else { kind(sheet, record, typing)? };
    let order = cell(Column::Order).and_then(kinds::order).or(spelled.and_then(|spelled| spelled.order));
    let entry = Entry {
        name: Some(Label::cleaned(name)),
        kind,
        order: order.filter(|_| registers > 1 || sheet.is_fixed).unwrap_or_default(),
        registers: Some(registers).filter(|_| kind.registers().is_none()),
        access: cell(Column::Access).and_then(cells::access),
        ..Entry::default()
    };
    Ok(Some(Point {
        place: sheet.place(record),
        slave: cell(Column::Slave).and_then(cells::number).map(|slave| slave as u8),
        bit: written
            .and_then(|written| written.bit)
            .or(cell(Column::Bit).and_then(cells::bit))
            .or(cell(Column::Kind).and_then(kinds::single_bit))
            .filter(|_| !is_bit),
        is_typed: spelled.is_some(),
        is_ordered: order.is_some() || sheet.is_fixed,
        doubt: None,
        table,
        number,
        registers,
        entry,
    }))
}

/// Gives a point its scale, unit, limits and codes. Returns whether it has limits that are in doubt.
fn measure(sheet: &Sheet, record: &Record, scaling: &Scaling, point: &mut Point) -> bool {
    let (cell, kind) = (|column| sheet.cell(record, column), point.entry.kind);
    let scale = match scaling.scale(sheet, record, kind) {
        _ if point.table.is_some_and(|table| table.holds_bits())
            || point.bit.is_some()
            || kind == Kind::String
            || kind == Kind::Bcd
                && cell(Column::Unit).or(cell(Column::Factor)).is_some_and(|cell| cell.eq_ignore_ascii_case("bcd")) =>
        {
            return false;
        }
        Ok(scale) => scale,
        Err(doubt) => {
            point.leave_raw(doubt);
            return false;
        }
    };
    let unit = cell(Column::Unit)
        .filter(|cell| cells::codes(cell).is_none())
        .map(|cell| if sheet.is_fixed { cell } else { cells::unit(cell).0 });
    let unit = unit.or_else(|| {
        cell(Column::Multiplier)
            .or(cell(Column::Factor))
            .filter(|cell| cells::is_unit(cell))
            .map(|cell| cells::unit(cell).0)
    });
    let limits = scaling::limits(sheet, record);
    point.entry.unit = unit.filter(|unit| !unit.is_empty()).map(Label::cleaned);
    point.entry.scale = Some(scale).filter(|scale| *scale != 1.0);
    point.entry.add = cell(Column::Add).and_then(cells::number).filter(|add| *add != 0.0);
    point.entry.range = limits.and_then(|limits| scaling.raw_limits(limits, scale, kind));
    point.entry.codes = cell(Column::Codes).or(cell(Column::Unit)).and_then(cells::codes).map(MeaningsRef::Inline);
    limits.is_some() && point.entry.range.is_none()
}

pub fn read(sheet: &Sheet, settings: &Settings, testimony: &Testimony) -> Result<Outcome, String> {
    let typing = Typing::of(sheet);
    let extent = |record| Extent {
        table: sheet.table(record).or(settings.table),
        registers: kind(sheet, record, typing).map_or(1, |(.., registers)| registers),
    };
    let mut extents: Vec<_> = sheet.records.iter().map(extent).collect();
    let assumed = settings.kind.and_then(Kind::registers).or(untyped::has_steps_of_two(sheet).then_some(2));
    for (extent, _) in extents
        .iter_mut()
        .zip(&sheet.records)
        .filter(|(extent, record)| extent.registers == 1 && (typing.is_coded || spelled_kind(sheet, record).is_none()))
    {
        extent.registers = assumed.unwrap_or(1);
    }
    let numbering = numbering::choose(sheet, &extents, settings.addresses, testimony)?;
    let (mut records, mut points, mut faults) = (Vec::new(), Vec::new(), Vec::new());
    for (record, extent) in sheet.records.iter().zip(&extents) {
        match point(sheet, record, &numbering, extent, typing) {
            Ok(found) => {
                records.extend(found.is_some().then_some(record));
                points.extend(found);
            }
            Err(why) => faults.push(format!("{}: {why}", sheet.place(record))),
        }
    }
    let operation =
        settings.factor.or_else(|| scaling::operation(sheet, records.iter().copied().zip(&points), testimony));
    let scaling = Scaling { operation, has_exponents: scaling::has_exponents(sheet), limits: settings.limits };
    let mut remarks = Vec::from_iter(
        operation
            .filter(|_| sheet.columns.contains(&Column::Factor))
            .map(|operation| format!("The factor {operation}.")),
    );
    let mut has_doubtful_limits = false;
    for (record, point) in records.iter().zip(&mut points) {
        has_doubtful_limits |= measure(sheet, record, &scaling, point);
        let is_a_byte = spelled_kind(sheet, record).and_then(Spelled::of).is_some_and(Spelled::is_a_byte);
        if point.bit.take_if(|_| is_a_byte || sheet.cell(record, Column::Unit).is_some_and(cells::is_unit)).is_some() {
            point.leave_raw(Doubt::Part);
        }
        if point.registers == 1 && point.entry.unit.is_some() && sheet.remarks(record).any(cells::mentions_both_bytes) {
            point.leave_raw(Doubt::Part);
        }
        if !point.is_typed && !typing.is_coded && scaling::limits(sheet, record).is_some_and(|[low, _]| low < 0.0) {
            point.is_typed = true;
            point.set_kind(if point.registers == 2 { Kind::I32 } else { Kind::I16 });
        }
        if point.registers > 1
            && !point.is_ordered
            && settings.order.is_none()
            && sheet.cell(record, Column::Order).is_some()
        {
            point.leave_raw(Doubt::Order);
        }
    }
    scaling::doubt_unstated(sheet, &records, &mut points, testimony);
    let doubt = (assumed == Some(2)).then_some(Doubt::Width).or(typing.is_coded.then_some(Doubt::Kind));
    remarks.extend(untyped::settle(&mut points, doubt, settings, testimony));
    remarks.extend(has_doubtful_limits.then(|| {
        "Limits that could be raw or scaled are not checked; give --map limits=raw or --map limits=scaled.".to_owned()
    }));
    Ok(Outcome { points, numbering, faults, remarks })
}
