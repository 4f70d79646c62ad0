//! What a row's raw value is multiplied by, and whether its limits are raw. Either may stay in doubt.

use super::cells::{self, Step};
use super::column::Column;
use super::options::{Limits, Operation};
use super::point::{Doubt, Point};
use super::sheet::{Record, Sheet};
use crate::device::parameter::Kind;
use crate::device::witness::Testimony;

pub fn limits(sheet: &Sheet, record: &Record) -> Option<[f64; 2]> {
    let number = |column| sheet.cell(record, column).and_then(cells::number);
    let apart = number(Column::Min).zip(number(Column::Max)).map(<[f64; 2]>::from);
    apart.or_else(|| cells::range(sheet.cell(record, Column::Range)?)).filter(|[low, high]| low < high)
}

fn capacity(kind: Kind) -> f64 {
    match kind {
        Kind::U16 => 65535.0,
        Kind::I16 => 32768.0,
        _ => f64::INFINITY,
    }
}

/// What one row shows of how its factor is meant.
fn evidence(sheet: &Sheet, record: &Record, point: &Point, testimony: &Testimony) -> Option<Operation> {
    let (factor, _) = cells::factor(sheet.cell(record, Column::Factor).filter(|cell| !cell.contains(['/', '^']))?)?;
    let (unit, step) = cells::unit(sheet.cell(record, Column::Unit).unwrap_or_default());
    // Nothing is measured in steps as coarse as the first, and nothing that a bus measures exceeds the second.
    let (coarse, absurd) = match unit.split(' ').next().unwrap_or_default().trim_start_matches('°') {
        "C" | "℃" | "%" => (10.0, 2000.0),
        "Hz" => (100.0, 4000.0),
        "V" | "A" => (100.0, f64::INFINITY),
        _ => (1e5, f64::INFINITY),
    };
    if factor <= 1.0 {
        return (factor > 0.0 && factor < 1.0 && coarse <= 100.0).then_some(Operation::Multiplies);
    }
    let high = limits(sheet, record).map(|[low, high]| high.max(-low));
    let raw = testimony
        .greatest(point.table, point.number)
        .filter(|raw| point.registers == 1 && *raw < 0x8000)
        .map(f64::from);
    match (step, high) {
        (Step::Is(step), _) if (step * factor - 1.0).abs() < 1e-9 => Some(Operation::Divides),
        (_, Some(high)) if high.fract() != 0.0 => Some(Operation::Divides),
        (_, Some(high)) if high > capacity(point.entry.kind) => Some(Operation::Multiplies),
        _ => (factor >= coarse || raw.is_some_and(|raw| raw * factor > absurd)).then_some(Operation::Divides),
    }
}

/// How a column headed "Scale" or "Gain" is meant, if its rows agree.
pub fn operation<'a>(
    sheet: &Sheet,
    rows: impl Iterator<Item = (&'a Record, &'a Point)>,
    testimony: &Testimony,
) -> Option<Operation> {
    let found: Vec<_> = rows.filter_map(|(record, point)| evidence(sheet, record, point, testimony)).collect();
    let count = |wanted| found.iter().filter(|found| **found == wanted).count();
    let factors =
        || sheet.records.iter().filter_map(|record| Some(cells::factor(sheet.cell(record, Column::Factor)?)?.0));
    let (fine, coarse) = (
        factors().filter(|factor| *factor > 0.0 && *factor < 1.0).count(),
        factors().filter(|factor| *factor > 1.0).count(),
    );
    match (count(Operation::Multiplies), count(Operation::Divides)) {
        // Most registers count fractions of their unit.
        (0, 0) if fine > coarse => Some(Operation::Multiplies),
        (multiplies, divides) if multiplies > divides * 4 => Some(Operation::Multiplies),
        (multiplies, divides) if divides > multiplies * 4 => Some(Operation::Divides),
        _ => None,
    }
}

/// Whether the column holds powers of ten, as -1 for tenths.
pub fn has_exponents(sheet: &Sheet) -> bool {
    let factors: Vec<_> =
        sheet.records.iter().filter_map(|record| cells::number(sheet.cell(record, Column::Factor)?)).collect();
    factors.iter().all(|factor| factor.fract() == 0.0 && factor.abs() <= 6.0)
        && factors.iter().any(|factor| *factor < 0.0)
        && factors.iter().any(|factor| factor.abs() != 1.0)
}

/// A whole number with no scale cannot have a limit of 0.2, nor stand at ten times what its limits or its unit allow. Where a sheet
/// states no scale at all, that goes for its other measurements too.
pub fn doubt_unstated(sheet: &Sheet, records: &[&Record], points: &mut [Point], testimony: &Testimony) {
    let is_bare = |point: &Point| {
        point.entry.scale.is_none() && point.entry.unit.is_some() && matches!(point.entry.kind, Kind::U16 | Kind::I16)
    };
    let hides_a_scale = |record: &Record, point: &Point| {
        let raw = testimony.greatest(point.table, point.number).filter(|raw| *raw < 0x7FFF).map_or(0.0, f64::from);
        let most = match point.entry.unit.as_deref().unwrap_or_default() {
            "°C" | "℃" | "%" => 200.0,
            "Hz" => 500.0,
            "V" => 1500.0,
            _ => f64::INFINITY,
        };
        let is_unstated = sheet
            .cell(record, Column::Factor)
            .or(sheet.cell(record, Column::Multiplier))
            .or(sheet.cell(record, Column::Divisor))
            .or(sheet.cell(record, Column::Decimals))
            .is_none();
        is_bare(point)
            && limits(sheet, record).map_or(is_unstated && raw > most, |[low, high]| {
                low.fract() != 0.0 || high.fract() != 0.0 || high > 0.0 && raw > high * 2.0 && raw <= high * 100.0
            })
    };
    let hiding: Vec<_> = records.iter().zip(&*points).map(|(record, point)| hides_a_scale(record, point)).collect();
    let are_all = hiding.contains(&true) && points.iter().all(|point| point.entry.scale.is_none());
    for (point, is_hiding) in points.iter_mut().zip(hiding) {
        if (is_hiding || are_all && is_bare(point) && point.entry.unit.as_deref().is_some_and(cells::is_unit))
            && !sheet.is_fixed
        {
            point.leave_raw(Doubt::Unstated);
        }
    }
}

/// What holds for all rows of a sheet.
pub struct Scaling {
    pub operation: Option<Operation>,
    pub has_exponents: bool,
    pub limits: Option<Limits>,
}

impl Scaling {
    fn stated(&self, sheet: &Sheet, record: &Record, kind: Kind) -> Result<Option<f64>, Doubt> {
        let read = |column| {
            let Some(cell) = sheet.cell(record, column) else { return Ok(None) };
            let with_unit = || if let (_, Step::Is(step)) = cells::unit(cell) { Some((step, true)) } else { None };
            cells::factor(cell).or_else(|| with_unit().filter(|_| cells::is_unit(cell))).map(Some).ok_or(Doubt::Scale)
        };
        let scale = match (read(Column::Multiplier)?, read(Column::Divisor)?, read(Column::Factor)?, self.operation) {
            (Some((above, _)), Some((below, _)), ..) => above / below,
            (Some((factor, _)), ..) => factor,
            (_, Some((factor, is_plain)), ..)
                if is_plain
                    && factor < 1.0
                    && sheet.cell(record, Column::Divisor).is_some_and(|cell| cell.contains('/')) =>
            {
                factor
            }
            (_, Some((divisor, _)), ..) => divisor.recip(),
            (.., Some((power, _)), _) if self.has_exponents => 10f64.powf(power),
            (.., Some((factor, _)), _)
                if sheet.cell(record, Column::Factor).is_some_and(|cell| cell.contains(['/', '^'])) =>
            {
                factor
            }
            (.., Some((factor, _)), Some(Operation::Divides)) => factor.recip(),
            (.., Some((factor, _)), operation) if operation.is_some() || factor == 1.0 || factor == 0.0 => factor,
            (.., Some(_), _) => return Err(Doubt::Operation),
            // On a float, decimals say only how to print it.
            _ if matches!(kind, Kind::F32 | Kind::F64) => return Ok(None),
            _ => return Ok(read(Column::Decimals)?.map(|(decimals, _)| 10f64.powf(decimals).recip())),
        };
        Ok(Some(scale).filter(|scale| scale.is_normal()))
    }

    /// The scale, from its own columns and the unit's together.
    pub fn scale(&self, sheet: &Sheet, record: &Record, kind: Kind) -> Result<f64, Doubt> {
        let is_idle = |formula: &str| cells::number(formula) == Some(0.0) || formula == "x";
        if !sheet.cells(record, Column::Formula).all(is_idle) {
            return Err(Doubt::Formula);
        }
        let step = sheet
            .cell(record, Column::Unit)
            .filter(|cell| !sheet.is_fixed && cells::codes(cell).is_none())
            .map_or(Step::Unstated, |cell| cells::unit(cell).1);
        if sheet.cell(record, Column::Add).is_none() && sheet.remarks(record).any(cells::mentions_offset) {
            return Err(Doubt::Formula);
        }
        // A range such as `0.1 to 10` is no scale.
        let worded_range =
            sheet.cell(record, Column::Range).filter(|cell| !sheet.is_fixed && cells::range(cell).is_none());
        let worded_unit = sheet.cell(record, Column::Unit).filter(|cell| !sheet.is_fixed && cell.contains('*'));
        // Raw and real limits side by side differ by the scale.
        let maxima: Vec<_> = sheet.cells(record, Column::Max).filter_map(cells::number).collect();
        let mentions_scale = || {
            sheet.remarks(record).chain(worded_range).chain(worded_unit).any(cells::mentions_scale)
                || matches!(maxima[..], [raw, real] if raw != real && cells::is_power_of_ten(raw / real))
        };
        match (self.stated(sheet, record, kind)?, step) {
            (None | Some(1.0), Step::Is(step)) => Ok(step),
            (Some(scale), Step::Is(step)) if step != 1.0 && (scale / step - 1.0).abs() > 1e-9 => Err(Doubt::Scale),
            (None | Some(1.0), Step::Unclear) => Err(Doubt::Scale),
            (None, _) if !matches!(kind, Kind::F32 | Kind::F64) && mentions_scale() => Err(Doubt::Remark),
            (scale, _) => Ok(scale.unwrap_or(1.0)),
        }
    }

    /// The limits as raw values. None if they could be meant either way.
    pub fn raw_limits(&self, [low, high]: [f64; 2], scale: f64, kind: Kind) -> Option<[f64; 2]> {
        let unscaled = [low, high].map(|limit| (limit / scale * 1e6).round() / 1e6);
        let are_raw = match self.limits {
            Some(limits) => limits == Limits::Raw,
            None if scale == 1.0 || low.fract() != 0.0 || high.fract() != 0.0 => false,
            None => Some(true).filter(|_| unscaled[1].abs() > capacity(kind))?,
        };
        Some(if are_raw { [low, high] } else { [unscaled[0].min(unscaled[1]), unscaled[0].max(unscaled[1])] })
    }
}
