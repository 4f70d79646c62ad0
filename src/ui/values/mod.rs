//! The latest value of every parameter, and any of them plotted over time.

use std::sync::{Arc, Mutex};

use eframe::egui::{self, Sense, Ui, WidgetInfo, vec2};
use egui_plot::{Legend, Line, Plot, Points};
use strum::VariantArray;

use super::Action;
use super::dialog::Purpose;
use super::job::Job;
use super::look::{self, Cells, Colours, Column, ROW};
use super::store::{Analysis, Latest, Overview, register_bytes};
use crate::context::Context;
use crate::device::{Kind, Number, WordOrder};
use crate::diagnosis::Series;
use crate::support::sync::lock;
use crate::transaction::{Address, Direction, Key, Transaction};
use crate::wire::Timing;

const MOST_PLOTTED: usize = 6;
const POINTS_PLOTTED: usize = 2048;

/// How registers that no profile names are read.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct RawView {
    kind: Kind,
    order: WordOrder,
}

impl RawView {
    fn read(self, wire: &[u8]) -> Option<Number> {
        self.kind.read(self.order, wire.get(..usize::from(self.kind.registers()?) * 2)?).ok()
    }

    /// A value as this view shows it. `wire` are the bytes from its register on, if it is one.
    pub fn number(self, is_named: bool, number: Option<Number>, wire: &[u8]) -> Option<Number> {
        if is_named || wire.is_empty() { number } else { self.read(wire) }
    }

    fn find(self, transaction: &Transaction, context: &Context, key: &Key) -> Option<Number> {
        let value = context.values(transaction).into_iter().find(|value| value.key == *key)?;
        self.number(value.name.is_some(), value.number, register_bytes(transaction, key).unwrap_or_default())
    }
}

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::U16 => "unsigned 16-bit",
        Kind::I16 => "signed 16-bit",
        Kind::U32 => "unsigned 32-bit",
        Kind::I32 => "signed 32-bit",
        Kind::F32 => "32-bit float",
        Kind::U64 => "unsigned 64-bit",
        Kind::I64 => "signed 64-bit",
        Kind::F64 => "64-bit float",
        Kind::Bcd | Kind::String => "",
    }
}

fn order_name(order: WordOrder) -> &'static str {
    match order {
        WordOrder::Abcd => "as sent (ABCD)",
        WordOrder::Cdab => "words swapped (CDAB)",
        WordOrder::Badc => "bytes swapped (BADC)",
        WordOrder::Dcba => "both swapped (DCBA)",
    }
}

struct Plotted {
    address: Option<Address>,
    key: Key,
    name: String,
    series: Arc<Mutex<Series>>,
    job: Job<()>,
}

impl Plotted {
    fn new(
        window: &egui::Context,
        analysis: &Arc<Analysis>,
        view: RawView,
        (address, key, name): (Option<Address>, Key, String),
    ) -> Self {
        let series = Arc::new(Mutex::new(Series::new(POINTS_PLOTTED)));
        let (analysis, points, wanted) = (analysis.clone(), series.clone(), (address.clone(), key.clone()));
        let job = Job::spawn(window, move |job| {
            job.scan(&analysis, true, |row, transaction| {
                let is_candidate = transaction.meaning.address == wanted.0 && transaction.took_effect();
                let Some(number) = is_candidate.then(|| view.find(transaction, &analysis.context, &wanted.1)).flatten()
                else {
                    return Ok(false);
                };
                let x = if transaction.setup.timing == Timing::None {
                    row as f64 + 1.0
                } else {
                    transaction.time.as_seconds()
                };
                lock(&points).add([x, number.as_f64()]);
                Ok(true)
            })
        });
        Plotted { address, key, name, series, job }
    }
}

#[derive(Default)]
pub struct Values {
    pub view: RawView,
    search: String,
    plotted: Vec<Plotted>,
}

impl Values {
    pub fn show(&mut self, ui: &mut Ui, analysis: &Arc<Analysis>, overview: &Overview, actions: &mut Vec<Action>) {
        self.controls(ui, analysis, actions);
        let height = ui.available_height();
        egui::Panel::bottom("plot")
            .resizable(true)
            .default_size(height * 0.45)
            .size_range(120.0..=(height - 100.0).max(120.0))
            .show(ui, |ui| self.plot(ui, overview.setup.timing));
        let column = |heading, width, is_number| Column { heading, width, is_number };
        let columns = [
            column("Plot", 44.0, false),
            column("Unit", 70.0, false),
            column("Id", 140.0, false),
            column("Name", (ui.available_width() * 0.2).max(160.0), false),
            column("Value", 170.0, true),
            column("", 80.0, false),
            column("Age", 90.0, true),
            column("Last", 76.0, false),
            column("Meaning", 0.0, false),
        ];
        ui.spacing_mut().item_spacing.y = 0.0;
        look::table_heading(ui, &columns);
        let wanted = self.search.to_lowercase();
        let is_wanted = |latest: &&Latest| {
            wanted.is_empty()
                || latest.key.to_string().to_lowercase().contains(&wanted)
                || latest.name.iter().any(|name| name.to_lowercase().contains(&wanted))
        };
        let listed: Vec<_> = overview.values.iter().filter(is_wanted).collect();
        if listed.is_empty() {
            ui.centered_and_justified(|ui| {
                look::faint(
                    ui,
                    if wanted.is_empty() {
                        "No values have been read or written yet."
                    } else {
                        "No parameter has that in its name or id."
                    },
                )
            });
            return;
        }
        egui::ScrollArea::vertical().auto_shrink(false).show_rows(ui, ROW, listed.len(), |ui, places| {
            for place in places {
                if self.row(ui, &columns, place, listed[place], overview).clicked() {
                    self.toggle(ui.ctx(), analysis, listed[place]);
                }
            }
        });
    }

    fn controls(&mut self, ui: &mut Ui, analysis: &Arc<Analysis>, actions: &mut Vec<Action>) {
        let before = self.view;
        ui.horizontal(|ui| {
            look::name(
                &ui.add(
                    egui::TextEdit::singleline(&mut self.search).hint_text("Find a parameter").desired_width(170.0),
                ),
                "Find a parameter",
            );
            ui.label("Unnamed registers as");
            let kinds = egui::ComboBox::from_id_salt("kind")
                .selected_text(kind_name(self.view.kind))
                .height(300.0)
                .show_ui(ui, |ui| {
                    Kind::VARIANTS
                        .iter()
                        .filter(|kind| kind.registers().is_some())
                        .for_each(|kind| _ = ui.selectable_value(&mut self.view.kind, *kind, kind_name(*kind)));
                });
            let orders =
                egui::ComboBox::from_id_salt("order").selected_text(order_name(self.view.order)).show_ui(ui, |ui| {
                    WordOrder::VARIANTS
                        .iter()
                        .for_each(|order| _ = ui.selectable_value(&mut self.view.order, *order, order_name(*order)));
                });
            look::name(&kinds.response, "Type of unnamed registers");
            look::name(&orders.response, "Order of unnamed registers");
            for (label, purpose) in
                [("Export latest…", Purpose::LatestValues), ("Export history…", Purpose::ValueHistory)]
            {
                if ui.button(label).clicked() {
                    actions.push(Action::Ask(purpose));
                }
            }
        });
        if self.view != before {
            let again = |old: Plotted| Plotted::new(ui.ctx(), analysis, self.view, (old.address, old.key, old.name));
            self.plotted = std::mem::take(&mut self.plotted).into_iter().map(again).collect();
        }
    }

    fn place_in_plot(&self, latest: &Latest) -> Option<usize> {
        self.plotted.iter().position(|plotted| plotted.address == latest.address && plotted.key == latest.key)
    }

    fn toggle(&mut self, window: &egui::Context, analysis: &Arc<Analysis>, latest: &Latest) {
        if let Some(place) = self.place_in_plot(latest) {
            self.plotted.remove(place);
            return;
        }
        let unit = latest.unit.as_ref().map_or(String::new(), |unit| format!(" ({unit})"));
        let name = format!(
            "{}{}{unit}",
            latest.address.as_ref().map_or(String::new(), |address| format!("Unit {address}: ")),
            latest.label()
        );
        self.plotted.drain(..(self.plotted.len() + 1).saturating_sub(MOST_PLOTTED));
        self.plotted.push(Plotted::new(
            window,
            analysis,
            self.view,
            (latest.address.clone(), latest.key.clone(), name),
        ));
    }

    fn row(
        &self,
        ui: &mut Ui,
        columns: &[Column],
        place: usize,
        latest: &Latest,
        overview: &Overview,
    ) -> egui::Response {
        let ((rect, response), colours) =
            (ui.allocate_exact_size(vec2(ui.available_width(), ROW), Sense::click()), Colours::of(ui));
        let in_plot = self.place_in_plot(latest);
        if response.hovered() || place % 2 == 1 {
            ui.painter().rect_filled(rect, 0, if response.hovered() { colours.selection } else { colours.stripe });
        }
        let mut cells = Cells::new(ui.painter(), columns, rect);
        let mark = egui::Rect::from_center_size(cells.skip().0.left_center() + vec2(10.0, 0.0), vec2(12.0, 12.0));
        ui.painter().rect(
            mark,
            2,
            in_plot.map_or(egui::Color32::TRANSPARENT, |index| trace_colour(&colours, index)),
            (1.0, colours.faint),
            egui::StrokeKind::Inside,
        );
        let number = self
            .view
            .number(latest.name.is_some(), latest.number, &latest.wire)
            .map_or("-".to_owned(), |number| number.to_string());
        let label = || format!("{} = {number}", latest.label());
        response
            .widget_info(|| WidgetInfo::selected(egui::accesskit::Role::CheckBox, true, in_plot.is_some(), label()));
        let age = if overview.setup.timing == Timing::None {
            format!("row {}", latest.row + 1)
        } else {
            (overview.now - latest.time).to_string()
        };
        cells
            .text(latest.address.as_ref().map_or("all", Address::as_str), look::plain(), colours.text)
            .text(latest.key.to_string(), look::mono(), colours.faint)
            .text(latest.name.clone().unwrap_or_default(), look::plain(), colours.text)
            .text(number, look::mono(), colours.text)
            .text(latest.unit.clone().unwrap_or_default(), look::plain(), colours.text)
            .text(age, look::plain(), colours.faint)
            .text(if latest.direction == Direction::Write { "written" } else { "read" }, look::plain(), colours.faint)
            .text(latest.text.clone().unwrap_or_default(), look::plain(), colours.text);
        response
    }

    fn plot(&mut self, ui: &mut Ui, timing: Timing) {
        if self.plotted.is_empty() {
            ui.centered_and_justified(|ui| look::faint(ui, "Click a parameter to plot it over time."));
            return;
        }
        ui.add_space(4.0);
        if let Some(fraction) =
            self.plotted.iter().filter_map(|plotted| plotted.job.fraction()).find(|fraction| *fraction < 0.98)
        {
            ui.add(egui::ProgressBar::new(fraction).desired_height(4.0));
        }
        let (colours, legend) = (Colours::of(ui), Legend::default().position(egui_plot::Corner::LeftTop));
        Plot::new("values")
            .grid_color(colours.rule)
            .grid_spacing(40.0..=300.0)
            .legend(legend)
            .x_axis_label(if timing == Timing::None { "row" } else { "seconds" })
            .show(ui, |plot| {
                for (index, plotted) in self.plotted.iter().enumerate() {
                    let (points, colour): (Vec<_>, _) =
                        (lock(&plotted.series).all().collect(), trace_colour(&colours, index));
                    if points.len() < 200 {
                        plot.points(Points::new(&plotted.name, points.clone()).color(colour).radius(2.5));
                    }
                    plot.line(Line::new(&plotted.name, points).color(colour).width(1.5));
                }
            });
    }
}

fn trace_colour(colours: &Colours, index: usize) -> egui::Color32 {
    [
        colours.request,
        colours.warning,
        colours.good,
        colours.error,
        colours.text,
        egui::Color32::from_rgb(0xB0, 0x6A, 0xE0),
    ][index % MOST_PLOTTED]
}
