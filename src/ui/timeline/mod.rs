//! The timeline: a lane for the master and for each device, from the whole capture down to single characters.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use eframe::egui::{self, Align2, Color32, Painter, Rect, Sense, Stroke, Ui, pos2, vec2};

use super::detail::role_colour;
use super::look::{self, Colours};
use super::rows::Rows;
use super::store::{
    BLOCK_ROWS, Block, FIRST_DEVICE_LANE, MASTER_LANE, OTHER_LANE, UNTIMED_BYTE, device_lane, extent, lane_of,
};
use crate::transaction::{Address, Blame, Frame, Role, Rule, Transaction};
use crate::wire::text::{control_name, is_printable};
use crate::wire::{Nanos, Timing};

const LABELS: f32 = 96.0;
const AXIS: f32 = 22.0;
/// With more blocks than this in sight, only their summaries are drawn.
const DETAILED_BLOCKS: usize = 40;
const NARROWEST: f64 = 50e3;

/// The stretch of time on screen, in nanoseconds.
#[derive(Clone, Copy)]
struct Stretch {
    start: f64,
    width: f64,
}

impl Stretch {
    fn around(range: Range<Nanos>, margin: f64) -> Self {
        let width = ((range.end - range.start).0 as f64).max(NARROWEST * 100.0);
        Stretch { start: range.start.0 as f64 - width * margin, width: width * (1.0 + 2.0 * margin) }
    }

    /// `at` is the part of the width that stays in place.
    fn zoomed(self, factor: f64, at: f64) -> Self {
        let width = (self.width / factor).clamp(NARROWEST, 1e17);
        Stretch { start: self.start + (self.width - width) * at, width }
    }
}

#[derive(Default)]
pub struct Timeline {
    /// `None` shows the whole capture.
    view: Option<Stretch>,
    moves_seen: u64,
    blocks: HashMap<usize, Rc<Vec<Transaction>>>,
}

/// Where things go on screen.
struct Canvas<'a> {
    ui: &'a Ui,
    painter: Painter,
    plot: Rect,
    view: Stretch,
    lane_height: f32,
    /// Each lane's place from the top.
    places: Vec<usize>,
    devices: Vec<Address>,
    colours: Colours,
}

impl Canvas<'_> {
    fn x(&self, time: Nanos) -> f32 {
        let part = (time.0 as f64 - self.view.start) / self.view.width;
        self.plot.left() + (part.clamp(-50.0, 50.0) * f64::from(self.plot.width())) as f32
    }

    fn middle(&self, lane: usize) -> f32 {
        self.plot.top() + (self.places.get(lane).copied().unwrap_or(0) as f32 + 0.5) * self.lane_height
    }

    fn bar(&self, lane: usize, time: &Range<Nanos>) -> Rect {
        let (left, middle, half) = (self.x(time.start), self.middle(lane), (self.lane_height * 0.28).min(15.0));
        Rect::from_x_y_ranges(left..=self.x(time.end).max(left + 1.5), middle - half..=middle + half)
    }
}

fn whole_extent(transaction: &Transaction) -> Range<Nanos> {
    let extents = || transaction.frames.iter().map(|frame| extent(frame, transaction.setup.timing));
    extents().map(|range| range.start).min().unwrap_or(transaction.time)
        ..extents().map(|range| range.end).max().unwrap_or(transaction.time)
}

impl Timeline {
    pub fn show(&mut self, ui: &mut Ui, rows: &mut Rows) {
        let analysis = rows.analysis.clone();
        let whole =
            analysis.store.with_blocks(|blocks| Some(blocks.first()?.start..blocks.last()?.end)).unwrap_or_default();
        let selection = rows.selected.and_then(|row| rows.get(row)).map(|transaction| whole_extent(&transaction));
        let mut view = self.view.unwrap_or(Stretch::around(whole.clone(), 0.01));
        let moved = std::mem::replace(&mut self.moves_seen, rows.moves) != rows.moves;
        if let Some(middle) =
            selection.clone().filter(|_| moved).map(|range| (range.start.0 as f64 + range.end.0 as f64) / 2.0)
            && !(view.start..view.start + view.width).contains(&middle)
        {
            view.start = middle - view.width / 2.0;
        } else if rows.following && self.view.is_some() {
            view.start = whole.end.0 as f64 - view.width * 0.98;
        }
        self.view = self.view.map(|_| view);
        self.controls(ui, view, selection, analysis.overview().summary.setup.timing);

        let devices = analysis.store.devices();
        let mut order: Vec<_> = (0..devices.len()).collect();
        order.sort_by_key(|device| &devices[*device]);
        let mut places = vec![0; FIRST_DEVICE_LANE + devices.len()];
        order.iter().enumerate().for_each(|(place, device)| places[FIRST_DEVICE_LANE + device] = place + 1);
        places[OTHER_LANE] = devices.len() + 1;
        let (axis, _) = ui.allocate_exact_size(vec2(ui.available_width(), AXIS), Sense::hover());
        let lane_height = ((ui.available_height() - 6.0) / places.len() as f32).clamp(24.0, 76.0);
        let scroll = egui::ScrollArea::vertical()
            .auto_shrink(false)
            .scroll_source(egui::containers::scroll_area::ScrollSource::SCROLL_BAR);
        let (plot, view) = scroll
            .show(ui, |ui| {
                let (area, response) = ui.allocate_exact_size(
                    vec2(ui.available_width(), lane_height * places.len() as f32),
                    Sense::CLICK | Sense::DRAG,
                );
                response.widget_info(|| {
                    egui::WidgetInfo::labeled(egui::accesskit::Role::Canvas, true, "Lanes of the timeline")
                });
                let plot = area.with_min_x(area.left() + LABELS);
                let view = self.navigate(ui, &response, plot, self.view.unwrap_or(view), rows);
                let canvas = Canvas {
                    ui,
                    painter: ui.painter_at(plot),
                    plot,
                    view,
                    lane_height,
                    places,
                    devices,
                    colours: Colours::of(ui),
                };
                lanes(&canvas, area);
                self.traffic(
                    &canvas,
                    rows,
                    response.interact_pointer_pos().filter(|_| response.clicked()).map(|pointer| pointer.x),
                );
                (plot, view)
            })
            .inner;
        ticks(ui, Rect::from_x_y_ranges(plot.x_range(), axis.y_range()), view, analysis.overview().setup.timing);
    }

    fn controls(&mut self, ui: &mut Ui, view: Stretch, selection: Option<Range<Nanos>>, timing: Timing) {
        ui.horizontal(|ui| {
            if ui.button("Whole capture").clicked() {
                self.view = None;
            }
            if ui.add_enabled(selection.is_some(), egui::Button::new("Zoom to selection")).clicked() {
                self.view = selection.map(|range| Stretch::around(range, 0.2));
            }
            for (label, factor) in [("Zoom in", 3.0), ("Zoom out", 1.0 / 3.0)] {
                if ui.button(label).clicked() {
                    self.view = Some(view.zoomed(factor, 0.5));
                }
            }
            let quality = match timing {
                Timing::Exact => "Times are exact.".to_owned(),
                Timing::Buffered(latency) => {
                    format!("Whiskers show where each frame may really begin and end, within {latency}.")
                }
                Timing::Approximate => "Times are approximate, so gaps are not measured.".to_owned(),
                Timing::None => "The capture has no times, so the axis counts bytes.".to_owned(),
            };
            ui.add(
                egui::Label::new(egui::RichText::new(format!("The wheel zooms and dragging pans. {quality}")).weak())
                    .truncate(),
            );
        });
    }

    fn navigate(
        &mut self,
        ui: &Ui,
        response: &egui::Response,
        plot: Rect,
        mut view: Stretch,
        rows: &mut Rows,
    ) -> Stretch {
        let (wheel, pinch) = if response.hovered() {
            ui.input(|input| (input.smooth_scroll_delta(), input.zoom_delta()))
        } else {
            (vec2(0.0, 0.0), 1.0)
        };
        let (shift, factor) = (response.drag_delta().x + wheel.x, (wheel.y / 240.0).exp() * pinch);
        if shift != 0.0 || factor != 1.0 {
            view = view.zoomed(
                factor.into(),
                response.hover_pos().map_or(0.5, |pointer| (pointer.x - plot.left()) / plot.width()).into(),
            );
            view.start -= f64::from(shift / plot.width()) * view.width;
            self.view = Some(view);
            rows.following &= shift == 0.0;
        }
        view
    }

    fn block(&mut self, index: usize, rows: &Rows) -> Rc<Vec<Transaction>> {
        let store = &rows.analysis.store;
        let range = index * BLOCK_ROWS..store.len().min((index + 1) * BLOCK_ROWS);
        if let Some(known) = self.blocks.get(&index).filter(|known| known.len() == range.len()) {
            return known.clone();
        }
        let mut transactions = Vec::new();
        // A block that cannot be read is drawn empty; the table reports nothing better.
        let _ = store.each(range, |_, transaction| {
            transactions.push(transaction);
            Ok(())
        });
        self.blocks.entry(index).insert_entry(Rc::new(transactions)).get().clone()
    }

    fn traffic(&mut self, canvas: &Canvas, rows: &mut Rows, click: Option<f32>) {
        let (from, to) = (Nanos(canvas.view.start as i64), Nanos((canvas.view.start + canvas.view.width) as i64));
        let analysis = rows.analysis.clone();
        let in_sight = analysis.store.with_blocks(|blocks| {
            blocks.partition_point(|block| block.end < from)..blocks.partition_point(|block| block.start <= to)
        });
        if let Some(transaction) = rows.selected.and_then(|row| rows.get(row)) {
            let span = canvas.bar(MASTER_LANE, &whole_extent(&transaction)).x_range().expand(3.0);
            canvas.painter.rect_filled(
                Rect::from_x_y_ranges(span, canvas.plot.y_range()),
                0,
                canvas.colours.selection.gamma_multiply(0.45),
            );
        }
        if in_sight.len() > DETAILED_BLOCKS {
            let nearest = analysis.store.with_blocks(|blocks| {
                summaries(canvas, &blocks[in_sight.clone()]);
                click.map(|x| blocks.partition_point(|block| canvas.x(block.end) < x).min(blocks.len() - 1))
            });
            return nearest.into_iter().for_each(|block| rows.select(block * BLOCK_ROWS));
        }
        self.blocks.retain(|index, _| (in_sight.start.saturating_sub(4)..in_sight.end + 4).contains(index));
        let (mut painted, mut nearest) = (Painted::default(), None);
        for index in in_sight {
            for (row, transaction) in (index * BLOCK_ROWS..).zip(self.block(index, rows).iter()) {
                let whole = whole_extent(transaction);
                if whole.end >= from && whole.start - (to - from) <= to {
                    let is_shown = rows.filter().is_none() || rows.shows(row);
                    painted.transaction(canvas, transaction, is_shown);
                    let distance = click
                        .filter(|_| is_shown)
                        .map(|x| (canvas.x(whole.start) - x).max(x - canvas.x(whole.end)).max(0.0) as u32);
                    nearest = nearest.into_iter().chain(distance.map(|distance| (distance, row))).min();
                }
            }
        }
        painted
            .signs
            .into_iter()
            .for_each(|(centre, severity)| look::paint_sign(&canvas.painter, centre, severity, &canvas.colours));
        if let Some((..40, row)) = nearest {
            rows.select(row);
        }
    }
}

fn lanes(canvas: &Canvas, area: Rect) {
    let names = ["Master".to_owned(), "Other".to_owned()]
        .into_iter()
        .chain(canvas.devices.iter().map(|address| format!("Unit {address}")));
    for (lane, name) in names.enumerate() {
        let (middle, painter) = (canvas.middle(lane), canvas.ui.painter());
        if canvas.places[lane].is_multiple_of(2) {
            painter.rect_filled(
                Rect::from_center_size(pos2(area.center().x, middle), vec2(area.width(), canvas.lane_height)),
                0,
                canvas.colours.stripe,
            );
        }
        let label = painter.with_clip_rect(area.with_max_x(canvas.plot.left() - 4.0));
        label.text(pos2(area.left() + 8.0, middle), Align2::LEFT_CENTER, name, look::plain(), canvas.colours.text);
    }
}

fn ticks(ui: &Ui, axis: Rect, view: Stretch, timing: Timing) {
    let (colours, painter, wanted) =
        (Colours::of(ui), ui.painter_at(axis), view.width * 130.0 / f64::from(axis.width().max(130.0)));
    let wanted = if timing == Timing::None { wanted.max(UNTIMED_BYTE.0 as f64) } else { wanted };
    let power = 10f64.powf(wanted.log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .into_iter()
        .map(|multiple| multiple * power)
        .find(|step| *step >= wanted)
        .unwrap_or(power);
    let first = (view.start / step).ceil() * step;
    for time in (0..64).map(|index| first + f64::from(index) * step).take_while(|time| *time < view.start + view.width)
    {
        let x = axis.left() + ((time - view.start) / view.width) as f32 * axis.width();
        let label = match timing {
            Timing::None => format!("byte {:.0}", time / UNTIMED_BYTE.0 as f64 + 0.0),
            _ => format!("{:.*} s", (9.0 - step.log10().floor()).max(0.0) as usize, time / 1e9 + 0.0),
        };
        painter.vline(x, axis.top() + 6.0..=axis.bottom(), Stroke::new(1.0, colours.rule));
        painter.text(pos2(x + 4.0, axis.center().y), Align2::LEFT_CENTER, label, look::small(), colours.faint);
    }
}

/// Draws where each lane has traffic and faults, from the blocks' summaries alone.
fn summaries(canvas: &Canvas, blocks: &[Block]) {
    let (left, width) = (canvas.plot.left(), canvas.plot.width().max(1.0) as usize);
    let mut columns = vec![(0u64, 0u64); width + 1];
    for block in blocks {
        let [from, to] = [block.start, block.end].map(|time| ((canvas.x(time) - left).max(0.0) as usize).min(width));
        columns[from..=to.max(from)]
            .iter_mut()
            .for_each(|column| *column = (column.0 | block.lanes, column.1 | block.faulty_lanes));
    }
    for lane in 0..canvas.places.len() {
        let (mut x, bar) = (left, canvas.bar(lane, &Range::default()));
        let state = |column: &(u64, u64)| (column.0 >> lane & 1 == 1, column.1 >> lane & 1 == 1);
        for run in columns.chunk_by(|a, b| state(a) == state(b)) {
            let (span, (is_busy, is_faulty)) = (x..=x + run.len() as f32, state(&run[0]));
            x += run.len() as f32;
            if is_busy {
                let colour = [canvas.colours.request, canvas.colours.faint]
                    .get(lane)
                    .copied()
                    .unwrap_or(canvas.colours.response);
                canvas.painter.rect_filled(Rect::from_x_y_ranges(span.clone(), bar.y_range()), 0, colour);
            }
            // A fault is a mark above the bar, so that it does not depend on colour.
            if is_faulty {
                canvas.painter.rect_filled(
                    Rect::from_x_y_ranges(span, bar.top() - 6.0..=bar.top() - 1.0).expand2(vec2(0.5, 0.0)),
                    0,
                    canvas.colours.error,
                );
            }
        }
    }
}

/// What has been drawn so far, so that nothing is drawn many times on one pixel.
#[derive(Default)]
struct Painted {
    bar_ends: HashMap<usize, f32>,
    sign_ends: HashMap<usize, f32>,
    signs: Vec<(egui::Pos2, crate::transaction::Severity)>,
}

impl Painted {
    fn transaction(&mut self, canvas: &Canvas, transaction: &Transaction, is_shown: bool) {
        let timing = transaction.setup.timing;
        for frame in &transaction.frames {
            let lane = lane_of(frame, transaction, &canvas.devices);
            let bar = canvas.bar(lane, &extent(frame, timing));
            if self.bar_ends.get(&lane).is_some_and(|end| bar.right() <= end + 0.5) && frame.is_intact() {
                continue;
            }
            self.bar_ends.insert(lane, bar.right());
            let colour = role_colour(canvas.ui, frame).gamma_multiply(if is_shown { 1.0 } else { 0.25 });
            paint_frame(canvas, frame, transaction, bar, colour);
        }
        if let Some(finding) = transaction.worst().filter(|_| is_shown && transaction.is_fault()) {
            let concerns = |frame: &&Frame| {
                if finding.blame == Blame::Line { !frame.is_intact() } else { frame.role.sender() == finding.blame }
            };
            let (lane, time) = match transaction.frames.iter().find(concerns) {
                Some(frame) => (lane_of(frame, transaction, &canvas.devices), extent(frame, timing).end),
                None => (device_lane(transaction, &canvas.devices), whole_extent(transaction).end),
            };
            let x = canvas.x(time) + 10.0;
            if self.sign_ends.get(&lane).is_none_or(|end| x > end + 9.0) {
                self.sign_ends.insert(lane, x);
                self.signs.push((pos2(x, canvas.middle(lane)), finding.severity));
            }
        }
    }
}

fn paint_frame(canvas: &Canvas, frame: &Frame, transaction: &Transaction, bar: Rect, colour: Color32) {
    let (painter, setup, colours) = (&canvas.painter, transaction.setup, &canvas.colours);
    if let Some(gap) = frame.gap.filter(|_| setup.timing.is_bounded() && bar.width() > 12.0) {
        let from = canvas.x(frame.start.estimate() - gap.estimate());
        let is_breach = transaction
            .findings()
            .iter()
            .any(|finding| finding.rule == Rule::GapTooShort && finding.blame == frame.role.sender());
        let (ink, y) = (if is_breach { colours.error } else { colours.faint }, bar.center().y);
        let (visible, label) = (
            from.max(canvas.plot.left())..=bar.left().min(canvas.plot.right()),
            painter.layout_no_wrap(gap.to_string(), look::small(), ink),
        );
        if visible.end() - visible.start() > label.size().x + 6.0 {
            painter.hline(visible.clone(), y + 4.0, Stroke::new(1.0, ink));
            painter.vline(from, y..=y + 8.0, Stroke::new(1.0, ink));
            painter.galley(
                pos2((visible.start() + visible.end() - label.size().x) / 2.0, y + 3.0 - label.size().y),
                label,
                ink,
            );
        }
    }
    for edge in [frame.start, frame.end].into_iter().filter(|edge| canvas.x(edge.max) - canvas.x(edge.min) > 6.0) {
        let (ends, y, stroke) = (
            [canvas.x(edge.min), canvas.x(edge.max)],
            bar.bottom() + if edge == frame.start { 2.5 } else { 5.0 },
            Stroke::new(1.0, colour),
        );
        painter.hline(ends[0]..=ends[1], y, stroke);
        ends.into_iter().for_each(|x| _ = painter.vline(x, y - 2.0..=y + 2.0, stroke));
    }
    // Only the longest pause is known, so the characters before and after it are each spread evenly.
    let ((pause, paused_at), count) = (frame.pause, frame.bytes.len());
    let pause = if paused_at > 0 && setup.timing.is_bounded() {
        canvas.x(frame.start.min + pause.min) - canvas.x(frame.start.min)
    } else {
        0.0
    };
    let character = (bar.width() - pause) / count as f32;
    if character < 19.0 {
        painter.rect_filled(bar, if bar.width() > 6.0 { 2 } else { 0 }, colour);
        if bar.width() > 60.0 && frame.role == Role::Request {
            let label =
                painter.layout_no_wrap(transaction.meaning.summary().into_owned(), look::small(), colours.stripe);
            if label.size().x + 8.0 < bar.width() {
                painter.galley(bar.center() - label.size() / 2.0, label, colours.stripe);
            }
        }
        return;
    }
    for (index, &byte) in frame.bytes.iter().enumerate() {
        let left = bar.left() + index as f32 * character + if index >= paused_at { pause } else { 0.0 };
        let cell = Rect::from_x_y_ranges(left..=left + character - 1.0, bar.y_range());
        if cell.intersects(canvas.plot) {
            let name =
                control_name(byte).map(str::to_owned).or(is_printable(byte).then(|| char::from(byte).to_string()));
            let text =
                name.filter(|_| character > 64.0).map_or(format!("{byte:02X}"), |name| format!("{byte:02X} {name}"));
            painter.rect_filled(cell, 2, if frame.errors.contains(&index) { colours.error } else { colour });
            painter.text(cell.center(), Align2::CENTER_CENTER, text, look::mono(), colours.stripe);
        }
    }
}
